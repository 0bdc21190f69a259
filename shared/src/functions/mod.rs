//! The Lambda functions, and the routes that each one serves.
//!
//! Routes share a function when they need the same rights. `template.yaml` and `events/` mirror
//! this list, and a test fails if they drift from it.

mod function;

pub use self::function::Function;
use self::function::Route;

/// `"METHOD" "/path" => area.handler`
macro_rules! routes {
    ($($method:literal $path:literal => $area:ident.$handler:ident,)*) => {
        &[$(Route {
            method: $method,
            path: $path,
            handle: |app, request| Box::pin(app.$area.$handler(request)),
        },)*]
    };
}

/// Begins a sign-in.
pub static AUTHORIZE: Function = Function::http(
    "authorize",
    routes! {
        "GET" "/oauth/authorize" => auth.authorize,
    },
);

/// Completes a sign-in.
pub static CALLBACK: Function = Function::http(
    "callback",
    routes! {
        "GET" "/oauth/callback" => auth.callback,
    },
);

/// Describes and renews a login.
pub static REFRESH: Function = Function::http(
    "refresh",
    routes! {
        "GET" "/oauth/session" => auth.session,
        "POST" "/oauth/refresh" => auth.refresh,
    },
);

/// Takes webhooks.
pub static WEBHOOK: Function = Function::http(
    "webhook",
    routes! {
        "POST" "/webhooks/{source}" => inbox.receive,
    },
);

/// Issues vouchers. It alone can read their signing keys.
pub static VOUCHER_SIGN: Function = Function::http(
    "voucher-sign",
    routes! {
        "POST" "/vouchers/{campaign}" => vouchers.issue,
    },
);

/// Verifies x402 payments.
pub static X402_VERIFY: Function = Function::http(
    "x402-verify",
    routes! {
        "POST" "/x402/verify" => facilitator.verify_route,
        "GET" "/x402/supported" => facilitator.supported,
    },
);

/// Every function. A binary that names this links them all.
pub static ALL: &[&Function] =
    &[&AUTHORIZE, &CALLBACK, &REFRESH, &WEBHOOK, &VOUCHER_SIGN, &X402_VERIFY];
