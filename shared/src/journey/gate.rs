//! A campaign's `require`: what a caller must show. All that is listed must hold.

use crate::{
    platform::settings::{Invalid, SafeUrl, ensure},
    voucher::{Requirement, Requirements},
    x402::{self, Offers, PriceSettings},
};

pub(crate) struct Gate {
    pub(super) api_key: bool,
    pub(super) login: bool,
    pub(super) entitlement: bool,
    pub(super) payment: Option<Offers>,
}

impl Gate {
    pub(crate) fn new(
        required: &Requirements,
        payment: Option<PriceSettings>,
        x402: &x402::Settings,
        public_url: Option<&SafeUrl>,
        has_providers: bool,
    ) -> Result<Self, Invalid> {
        ensure(
            has_providers || !required.is_personal(),
            "require",
            "needs a provider to sign in with",
        )?;
        let priced = required.has(Requirement::Payment) == payment.is_some();
        ensure(priced, "payment", "and `require = [\"payment\"]` go together")?;
        let offers = payment.map(|price| Offers::new(price, x402, public_url));
        Ok(Self {
            api_key: required.has(Requirement::ApiKey),
            login: required.is_personal(),
            entitlement: required.has(Requirement::Entitlement),
            payment: offers.transpose().map_err(|invalid| invalid.within("payment"))?,
        })
    }
}
