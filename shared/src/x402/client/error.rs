//! Why the client gave up.

/// A failure of [`Client`](super::Client). It never holds the payment or the URL.
#[derive(Debug, thiserror::Error)]
#[error("{}: {message}", code.as_str())]
pub struct Error {
    code: ErrorCode,
    message: String,
    #[source]
    cause: Option<Box<dyn std::error::Error + Send + Sync>>,
}

/// The kind of an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorCode {
    /// The seller did not take the payment.
    PaymentFailed,
    /// The signer refused.
    SigningFailed,
    /// The 402 holds no challenge.
    Invalid402Response,
    /// No offer is in an allowed token, or the selector took none.
    NoAcceptablePayment,
    /// Every offer is above a cap.
    SpendingCapExceeded,
    /// The seller is still settling, or did not answer the payment. It may go through, so do not make another.
    OutcomeUnknown,
    /// No answer came in time, before anything was paid.
    Timeout,
    /// The caller gave up. If a payment was sent, it may go through.
    Aborted,
    /// As many payments as were allowed have been refused.
    MaxRetriesExceeded,
    /// The request could not be made, and nothing was paid.
    RequestFailed,
}

impl Error {
    /// What kind of failure it is.
    pub fn code(&self) -> ErrorCode {
        self.code
    }

    pub(super) fn because(self, cause: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self { cause: Some(Box::new(cause)), ..self }
    }
}

impl ErrorCode {
    /// Its stable name, such as `PAYMENT_FAILED`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::PaymentFailed => "PAYMENT_FAILED",
            Self::SigningFailed => "SIGNING_FAILED",
            Self::Invalid402Response => "INVALID_402_RESPONSE",
            Self::NoAcceptablePayment => "NO_ACCEPTABLE_PAYMENT",
            Self::SpendingCapExceeded => "SPENDING_CAP_EXCEEDED",
            Self::OutcomeUnknown => "OUTCOME_UNKNOWN",
            Self::Timeout => "TIMEOUT",
            Self::Aborted => "ABORTED",
            Self::MaxRetriesExceeded => "MAX_RETRIES_EXCEEDED",
            Self::RequestFailed => "REQUEST_FAILED",
        }
    }

    pub(super) fn with(self, message: impl Into<String>) -> Error {
        Error { code: self, message: message.into(), cause: None }
    }
}

impl From<reqwest::Error> for Error {
    fn from(error: reqwest::Error) -> Self {
        let code = if error.is_timeout() { ErrorCode::Timeout } else { ErrorCode::RequestFailed };
        code.with("the seller did not answer").because(error.without_url())
    }
}
