//! A campaign's `require`. The area only names what a caller must show; others check it.

use serde::Deserialize;

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Requirement {
    ApiKey,
    Login,
    Entitlement,
    Payment,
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
