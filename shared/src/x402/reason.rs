//! Why a payment is refused, in the words of the official facilitator (2.27).

use http::StatusCode;
use serde::{Deserialize, Serialize};

/// A failed payment's record holds the variant's name, so those must not change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reason {
    Scheme,
    PayloadType,
    MissingDomain,
    NetworkMismatch,
    NetworkNotServed,
    AssetNotAllowed,
    PayeeNotAllowed,
    AmountTooLow,
    FactoryNotAllowed,
    Signature,
    RecipientMismatch,
    Expired,
    NotYetValid,
    ValueV1,
    Value,
    AssetNotDeployed,
    NoEip3009,
    NonceUsed,
    TokenName,
    TokenVersion,
    InsufficientBalance,
    SimulationFailed,
    GasCeiling,
    TransactionFailed,
    EventMismatch,
    Pending,
    Abandoned,
    IdentifierTaken,
}

impl Reason {
    pub(super) fn code(self) -> &'static str {
        self.words().0
    }

    pub(super) fn message(self) -> &'static str {
        self.words().1
    }

    /// A verdict is a 200. These two are about the request, and not the payment.
    pub(super) fn status(self) -> StatusCode {
        match self {
            Self::NetworkNotServed => StatusCode::BAD_REQUEST,
            Self::IdentifierTaken => StatusCode::CONFLICT,
            _ => StatusCode::OK,
        }
    }

    #[rustfmt::skip]
    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Scheme => ("invalid_exact_evm_scheme", "the scheme must be `exact`"),
            Self::PayloadType => ("unsupported_payload_type", "only EIP-3009 authorizations are taken"),
            Self::MissingDomain => ("invalid_exact_evm_missing_eip712_domain", "`extra` needs the token's `name` and `version`"),
            Self::NetworkMismatch => ("invalid_exact_evm_network_mismatch", "the payment is for another network"),
            Self::NetworkNotServed => ("invalid_network", "this facilitator does not serve that network"),
            Self::AssetNotAllowed => ("invalid_payment_requirements", "this facilitator does not take that `asset`"),
            Self::PayeeNotAllowed => ("invalid_payment_requirements", "this facilitator does not serve that `payTo`"),
            Self::AmountTooLow => ("invalid_payment_requirements", "the amount is below this facilitator's minimum"),
            Self::FactoryNotAllowed => ("eip6492_factory_not_allowed", "the payer's wallet is not deployed"),
            Self::Signature => ("invalid_exact_evm_signature", "the payer did not sign this authorization"),
            Self::RecipientMismatch => ("invalid_exact_evm_recipient_mismatch", "the authorization pays someone else"),
            Self::Expired => ("invalid_exact_evm_payload_authorization_valid_before", "the authorization has expired, or is about to"),
            Self::NotYetValid => ("invalid_exact_evm_payload_authorization_valid_after", "the authorization is not valid yet"),
            Self::ValueV1 => ("invalid_exact_evm_authorization_value", "the authorization is not for the exact amount"),
            Self::Value => ("invalid_exact_evm_payload_authorization_value_mismatch", "the authorization is not for the exact amount"),
            Self::AssetNotDeployed => ("asset_not_deployed_contract", "there is no contract at `asset`"),
            Self::NoEip3009 => ("invalid_exact_evm_eip3009_not_supported", "the token does not support EIP-3009"),
            Self::NonceUsed => ("invalid_exact_evm_nonce_already_used", "the authorization was used or cancelled"),
            Self::TokenName => ("invalid_exact_evm_token_name_mismatch", "`extra.name` is not the token's name"),
            Self::TokenVersion => ("invalid_exact_evm_token_version_mismatch", "`extra.version` is not the token's version"),
            Self::InsufficientBalance => ("invalid_exact_evm_insufficient_balance", "the payer's balance is too low"),
            Self::SimulationFailed => ("invalid_exact_evm_transaction_simulation_failed", "the token would refuse this transfer"),
            Self::GasCeiling => ("gas_ceiling_exceeded", "the transfer needs more gas than this facilitator spends"),
            Self::TransactionFailed => ("invalid_exact_evm_transaction_failed", "the transfer reverted"),
            Self::EventMismatch => ("invalid_exact_evm_transfer_event_mismatch", "the token did not report the transfer"),
            Self::Pending => ("settlement_pending", "the transfer has no receipt yet; send the same request again"),
            Self::Abandoned => ("payment_not_taken", "the request did not complete, and this payment was not charged"),
            Self::IdentifierTaken => ("payment_identifier_conflict", "the payment-identifier stands for another payment"),
        }
    }
}
