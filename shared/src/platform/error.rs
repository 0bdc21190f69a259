//! The one error type of the routes, and its one mapping to HTTP.

use std::{borrow::Cow, error::Error as StdError};

use http::StatusCode;
use serde_json::{Map, Value};

use super::text;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;
type Cause = Box<dyn StdError + Send + Sync>;

/// Why a call failed. `Display` is written for the caller; the source is for the log alone.
#[derive(Debug, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    code: Code,
    detail: Cow<'static, str>,
    #[source]
    cause: Option<Cause>,
    members: Vec<(&'static str, Value)>,
}

impl Error {
    /// The stable name of this kind of failure, as the routes report it in `code`.
    pub fn code(&self) -> &'static str {
        self.code.wire().1
    }

    /// The HTTP status that the routes answer with. A 5xx is worth retrying.
    pub fn status(&self) -> StatusCode {
        self.code.wire().0
    }

    pub(crate) fn is(&self, code: Code) -> bool {
        self.code == code
    }

    pub(crate) fn bad_field(field: &str, fault: impl std::fmt::Display) -> Self {
        let named: String = field.chars().take(64).collect();
        Code::BadField.with(format!("{} {fault}", text::quoted(field))).member("field", named)
    }

    /// The two halves of an error made by [`Error::bad_field`].
    pub(crate) fn field_and_fault(&self) -> Option<(&str, &str)> {
        let field = self.members.iter().find(|(name, _)| *name == "field")?.1.as_str()?;
        Some((field, self.detail.split_once("` ")?.1))
    }

    /// A fault of ours, of which the caller learns nothing.
    pub(crate) fn internal(cause: impl Into<Cause>) -> Self {
        Code::Internal.with("the service failed; its log has the cause").because(cause)
    }

    /// The cause is logged, so it must hold no secret.
    pub(crate) fn because(mut self, cause: impl Into<Cause>) -> Self {
        self.cause = Some(cause.into());
        self
    }

    /// Adds a member to the problem document.
    pub(crate) fn member(mut self, name: &'static str, value: impl Into<Value>) -> Self {
        self.members.push((name, value.into()));
        self
    }

    /// The RFC 9457 problem document.
    pub(crate) fn problem(&self) -> Map<String, Value> {
        let standard = [
            ("title", self.status().canonical_reason().into()),
            ("status", self.status().as_u16().into()),
            ("code", self.code().into()),
            ("detail", self.detail.clone().into()),
        ];
        let members = standard.into_iter().chain(self.members.iter().cloned());
        members.map(|(name, value)| (name.to_owned(), value)).collect()
    }

    pub(crate) fn log(&self) {
        let causes = std::iter::successors(self.source(), |&cause| cause.source());
        let cause = causes.map(ToString::to_string).collect::<Vec<_>>().join(": ");
        if self.status().is_server_error() {
            tracing::error!(code = self.code(), cause, "{self}");
        } else if !cause.is_empty() {
            tracing::warn!(code = self.code(), cause, "refused");
        }
    }
}

macro_rules! codes {
    ($($variant:ident = $status:ident $name:literal,)*) => {
        /// Every way a route can fail. The names are stable and listed in `docs/errors.md`.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Code { $($variant,)* }

        impl Code {
            #[cfg(test)]
            const ALL: &[Self] = &[$(Self::$variant,)*];

            fn wire(self) -> (StatusCode, &'static str) {
                match self { $(Self::$variant => (StatusCode::$status, $name),)* }
            }
        }
    };
}

codes! {
    BadRequest = BAD_REQUEST "bad_request",
    BadJson = BAD_REQUEST "bad_json",
    BadField = BAD_REQUEST "bad_field",
    BadState = BAD_REQUEST "bad_state",
    SignInFailed = BAD_REQUEST "sign_in_failed",
    NotSignedIn = UNAUTHORIZED "not_signed_in",
    BadToken = UNAUTHORIZED "bad_token",
    BadCredentials = UNAUTHORIZED "bad_credentials",
    BadApiKey = UNAUTHORIZED "bad_api_key",
    BadSignature = UNAUTHORIZED "bad_signature",
    BadCsrfToken = FORBIDDEN "bad_csrf_token",
    BadOrigin = FORBIDDEN "bad_origin",
    WrongOrganization = FORBIDDEN "wrong_organization",
    SignInDenied = FORBIDDEN "sign_in_denied",
    OutOfScope = FORBIDDEN "out_of_scope",
    BadWalletProof = FORBIDDEN "bad_wallet_proof",
    NoWallet = FORBIDDEN "no_wallet",
    NotEntitled = FORBIDDEN "not_entitled",
    MissingRole = FORBIDDEN "missing_role",
    MissingToken = FORBIDDEN "missing_token",
    NotFound = NOT_FOUND "not_found",
    UnknownProvider = NOT_FOUND "unknown_provider",
    UnknownUpstream = NOT_FOUND "unknown_upstream",
    UnknownSource = NOT_FOUND "unknown_source",
    UnknownCampaign = NOT_FOUND "unknown_campaign",
    UnknownContract = NOT_FOUND "unknown_contract",
    UnknownMethod = NOT_FOUND "unknown_method",
    MethodNotAllowed = METHOD_NOT_ALLOWED "method_not_allowed",
    NotRenewable = CONFLICT "not_renewable",
    NotInstalled = CONFLICT "not_installed",
    UserExists = CONFLICT "user_exists",
    NotOpen = CONFLICT "not_open",
    SoldOut = CONFLICT "sold_out",
    WalletLimit = CONFLICT "wallet_limit",
    NoncesExhausted = CONFLICT "nonces_exhausted",
    PaymentInUse = CONFLICT "payment_in_use",
    PaymentIdReused = CONFLICT "payment_identifier_conflict",
    TooLarge = PAYLOAD_TOO_LARGE "too_large",
    IdempotencyKeyReused = UNPROCESSABLE_ENTITY "idempotency_key_reused",
    Reverted = UNPROCESSABLE_ENTITY "reverted",
    AboveCeiling = UNPROCESSABLE_ENTITY "above_ceiling",
    CapExceeded = UNPROCESSABLE_ENTITY "cap_exceeded",
    InsufficientLiquidity = UNPROCESSABLE_ENTITY "insufficient_liquidity",
    InsufficientFunds = UNPROCESSABLE_ENTITY "insufficient_funds",
    RelayLimit = TOO_MANY_REQUESTS "relay_limit",
    TooManyAttempts = TOO_MANY_REQUESTS "too_many_attempts",
    Internal = INTERNAL_SERVER_ERROR "internal",
    Misconfigured = INTERNAL_SERVER_ERROR "misconfigured",
    ProviderFailed = BAD_GATEWAY "provider_failed",
    UpstreamFailed = BAD_GATEWAY "upstream_failed",
    UpstreamTooLarge = BAD_GATEWAY "upstream_too_large",
    EmptyReply = BAD_GATEWAY "empty_reply",
    IncompleteReply = BAD_GATEWAY "incomplete_reply",
    PriceUnavailable = SERVICE_UNAVAILABLE "price_unavailable",
    StalePrice = SERVICE_UNAVAILABLE "stale_price",
    ProviderUnavailable = SERVICE_UNAVAILABLE "provider_unavailable",
    ChainUnavailable = SERVICE_UNAVAILABLE "chain_unavailable",
    RelayerUnavailable = SERVICE_UNAVAILABLE "relayer_unavailable",
    SettlementPending = SERVICE_UNAVAILABLE "settlement_pending",
    StoreUnavailable = SERVICE_UNAVAILABLE "store_unavailable",
    SecretsUnavailable = SERVICE_UNAVAILABLE "secrets_unavailable",
    Busy = SERVICE_UNAVAILABLE "busy",
    UpstreamTimeout = GATEWAY_TIMEOUT "upstream_timeout",
}

impl Code {
    pub(crate) fn with(self, detail: impl Into<Cow<'static, str>>) -> Error {
        Error { code: self, detail: detail.into(), cause: None, members: Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cause_stays_out_of_the_answer() {
        let problem = Error::internal("disk on fire").problem();
        assert!(!Value::Object(problem).to_string().contains("fire"));
    }

    #[test]
    fn every_code_is_documented_with_its_status() {
        let docs = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/errors.md");
        let docs = std::fs::read_to_string(docs).unwrap();
        for (status, name) in Code::ALL.iter().map(|code| code.wire()) {
            assert!(docs.contains(&format!("| `{name}` | {} |", status.as_u16())), "{name}");
        }
    }
}
