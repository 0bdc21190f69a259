//! The Lambda functions, and the routes that each one serves.
//!
//! Routes share a function when they need the same rights. `template.yaml` and `events/` mirror
//! this list, and a test fails if they drift from it.

mod function;
mod router;
mod sweep;

pub use self::function::Function;
use self::router::Route;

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

/// Begins a sign-in. Having the fewest rights, it also takes the gateway's CORS preflights.
pub static AUTHORIZE: Function = Function::http(
    "authorize",
    routes! {
        "GET" "/oauth/authorize" => auth.authorize,
        "GET" "/oauth/init" => auth.authorize,
        "GET" "/metabase/init" => auth.metabase_init,
    },
)
.with_preflights();

/// Completes a sign-in.
pub static CALLBACK: Function = Function::http(
    "callback",
    routes! {
        "GET" "/oauth/callback" => auth.callback,
        "GET" "/oauth/callback/{provider}" => auth.callback,
    },
);

/// Describes, renews and ends a login.
pub static REFRESH: Function = Function::http(
    "refresh",
    routes! {
        "GET" "/oauth/session" => auth.session,
        "POST" "/oauth/refresh" => auth.refresh,
        "POST" "/oauth/logout" => auth.logout,
        "POST" "/oauth/handoff" => auth.handoff,
    },
);

/// Calls upstreams with the caller's access token.
pub static PROXY: Function = Function::http(
    "proxy",
    routes! {
        "ANY" "/api/{upstream}" => auth.proxy,
        "ANY" "/api/{upstream}/{path+}" => auth.proxy,
    },
);

/// Signs people in and up through Cognito's own API.
pub static COGNITO: Function = Function::http(
    "cognito",
    routes! {
        "POST" "/user-password-auth" => auth.password_auth,
        "POST" "/srp/init" => auth.srp_init,
        "POST" "/srp/auth" => auth.answer_challenge,
        "POST" "/challenge" => auth.answer_challenge,
        "POST" "/sign-up" => auth.sign_up,
        "POST" "/sign-up/resend" => auth.resend_code,
        "GET" "/activate" => auth.activate,
        "POST" "/user-registration" => auth.user_registration,
    },
);

/// Guards other APIs, as an API Gateway Lambda authorizer.
pub static AUTHORIZER: Function =
    Function::events("authorizer", |app, event, _| Box::pin(app.auth.authorize_api(event)));

/// Takes webhooks.
pub static WEBHOOK: Function = Function::http(
    "webhook",
    routes! {
        "POST" "/webhooks/{source}" => inbox.receive,
        "POST" "/webhooks/{source}/{key}" => inbox.receive,
    },
);

/// Forwards events and applies the rules to them, from the table's stream and its own queue.
pub static WORKER: Function =
    Function::events("worker", |app, batch, deadline| Box::pin(app.journey.work(batch, deadline)));

/// Links a signed-in person's wallet, and shows what they can claim.
pub static WALLET: Function = Function::http(
    "wallet",
    routes! {
        "POST" "/wallet/challenge" => journey.challenge,
        "POST" "/wallet" => journey.link,
        "DELETE" "/wallet" => journey.unlink,
        "GET" "/claims" => journey.claims,
    },
);

/// Issues vouchers. It alone can read their signing keys.
pub static VOUCHER_SIGN: Function = Function::http(
    "voucher-sign",
    routes! {
        "POST" "/vouchers/{campaign}" => journey.issue,
    },
);

/// Shows issued vouchers and Merkle proofs. It can sign and write nothing.
pub static VOUCHER_READ: Function = Function::http(
    "voucher-read",
    routes! {
        "GET" "/vouchers" => vouchers.list,
        "GET" "/vouchers/{campaign}" => vouchers.list,
        "GET" "/vouchers/{campaign}/{id}" => vouchers.get,
        "GET" "/merkle/{name}" => rounds.round,
        "GET" "/merkle/{name}/{account}" => rounds.proofs,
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

/// Settles x402 payments for other sellers, and relays wallets' calls. Both take the relayer's key.
pub static X402_SETTLE: Function = Function::http(
    "x402-settle",
    routes! {
        "POST" "/x402/settle" => facilitator.settle_route,
        "GET" "/x402/status" => facilitator.status,
        "POST" "/relay/{name}" => contracts.relay,
    },
);

/// Sells access to upstreams.
pub static PAYWALL: Function = Function::http(
    "paywall",
    routes! {
        "ANY" "/paid/{route}" => facilitator.paywall,
        "ANY" "/paid/{route}/{path+}" => facilitator.paywall,
    },
)
.open_to_any_page();

/// Reads contracts and prepares their transactions. It holds no key.
pub static CONTRACTS: Function = Function::http(
    "contracts",
    routes! {
        "GET" "/contracts/{name}" => contracts.describe,
        "GET" "/contracts/{name}/receipts/{hash}" => contracts.receipt,
        "GET" "/contracts/{name}/subgraph/{query}" => contracts.named_query,
        "POST" "/contracts/{name}/subgraph" => contracts.custom_query,
        "GET" "/contracts/{name}/{method}" => contracts.read,
        "POST" "/contracts/{name}/{method}" => contracts.prepare,
    },
);

/// Quotes Metastable's mints and burns on Sui, and builds their transactions.
pub static METASTABLE: Function = Function::http(
    "metastable",
    routes! {
        "GET" "/metastable/vaults/{vault}" => metastable.vault,
        "GET" "/metastable/vaults/{vault}/prices" => metastable.prices,
        "POST" "/metastable/quote" => metastable.quote,
        "POST" "/metastable/transaction" => metastable.transaction,
    },
);

/// Runs on a schedule and from the stream, and finishes the transactions and payments that others left.
pub static SWEEP: Function =
    Function::events("sweep", |app, event, deadline| Box::pin(sweep::run(app, event, deadline)));

/// Every function. A binary that names this links them all.
#[doc(hidden)]
pub static ALL: &[&Function] = &[
    &AUTHORIZE,
    &CALLBACK,
    &REFRESH,
    &PROXY,
    &COGNITO,
    &AUTHORIZER,
    &WEBHOOK,
    &WORKER,
    &WALLET,
    &VOUCHER_SIGN,
    &VOUCHER_READ,
    &X402_VERIFY,
    &X402_SETTLE,
    &PAYWALL,
    &CONTRACTS,
    &METASTABLE,
    &SWEEP,
];
