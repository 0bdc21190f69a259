//! A campaign's `require`. The area only names what a caller must show; others check it.

use serde::Deserialize;

use crate::platform::evm::value::{Amount, Checked};

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Requirement {
    ApiKey,
    Login,
    Entitlement,
    Payment,
    Role,
    Token,
}

/// A role in an Intercoin community.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RoleSettings {
    pub(crate) chain: String,
    pub(crate) address: Checked,
    pub(crate) id: u8,
}

/// A balance of an ERC-20 or ERC-721 token, or with `id` of an ERC-1155 one.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TokenSettings {
    pub(crate) chain: String,
    pub(crate) address: Checked,
    pub(crate) id: Option<Amount>,
    pub(crate) min: Option<Amount>,
}

#[derive(Deserialize)]
#[serde(try_from = "Vec<Requirement>")]
pub(crate) struct Requirements(Vec<Requirement>);

impl Requirements {
    pub(crate) fn has(&self, requirement: Requirement) -> bool {
        self.0.contains(&requirement)
    }

    /// Whether the voucher is for a signed-in person's own wallet.
    pub(crate) fn is_personal(&self) -> bool {
        self.0.iter().any(|it| !matches!(it, Requirement::ApiKey | Requirement::Payment))
    }
}

impl Default for Requirements {
    fn default() -> Self {
        Self(vec![Requirement::ApiKey])
    }
}

impl TryFrom<Vec<Requirement>> for Requirements {
    type Error = &'static str;

    fn try_from(listed: Vec<Requirement>) -> Result<Self, Self::Error> {
        let fault = "must not be empty: anyone could have vouchers signed";
        if listed.is_empty() { Err(fault) } else { Ok(Self(listed)) }
    }
}
