//! Why a payment is refused, in the words of the official facilitator (2.27).

use super::wire::Version;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    Scheme,
    PayloadType,
    MissingDomain,
    NetworkMismatch,
    NetworkNotServed,
    AssetNotAllowed,
    PayeeNotAllowed,
    FactoryNotAllowed,
    Signature,
    RecipientMismatch,
    Expired,
    NotYetValid,
    Value(Version),
    AssetNotDeployed,
    NoEip3009,
    NonceUsed,
    TokenName,
    TokenVersion,
    InsufficientBalance,
    SimulationFailed,
}

impl Reason {
    pub(super) fn code(self) -> &'static str {
        self.words().0
    }

    pub(super) fn message(self) -> &'static str {
        self.words().1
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
            Self::FactoryNotAllowed => ("eip6492_factory_not_allowed", "the payer's wallet is not deployed"),
            Self::Signature => ("invalid_exact_evm_signature", "the payer did not sign this authorization"),
            Self::RecipientMismatch => ("invalid_exact_evm_recipient_mismatch", "the authorization pays someone else"),
            Self::Expired => ("invalid_exact_evm_payload_authorization_valid_before", "the authorization has expired, or is about to"),
            Self::NotYetValid => ("invalid_exact_evm_payload_authorization_valid_after", "the authorization is not valid yet"),
            Self::Value(Version::V1) => ("invalid_exact_evm_authorization_value", "the authorization is not for the exact amount"),
            Self::Value(Version::V2) => ("invalid_exact_evm_payload_authorization_value_mismatch", "the authorization is not for the exact amount"),
            Self::AssetNotDeployed => ("asset_not_deployed_contract", "there is no contract at `asset`"),
            Self::NoEip3009 => ("invalid_exact_evm_eip3009_not_supported", "the token does not support EIP-3009"),
            Self::NonceUsed => ("invalid_exact_evm_nonce_already_used", "the authorization was used or cancelled"),
            Self::TokenName => ("invalid_exact_evm_token_name_mismatch", "`extra.name` is not the token's name"),
            Self::TokenVersion => ("invalid_exact_evm_token_version_mismatch", "`extra.version` is not the token's version"),
            Self::InsufficientBalance => ("invalid_exact_evm_insufficient_balance", "the payer's balance is too low"),
            Self::SimulationFailed => ("invalid_exact_evm_transaction_simulation_failed", "the token would refuse this transfer"),
        }
    }
}
