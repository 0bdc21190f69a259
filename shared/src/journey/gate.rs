//! A campaign's `require`: what a caller must show. All that is listed must hold.

use std::sync::Arc;

use super::holding::Holding;
use crate::{
    platform::{
        evm::Chain,
        settings::{Invalid, Named, SafeUrl, ensure},
    },
    voucher::{CampaignSettings, Requirement},
    x402::{self, Offers, PriceSettings},
};

pub(crate) struct Gate {
    pub(super) api_key: bool,
    pub(super) login: bool,
    pub(super) entitlement: bool,
    pub(super) payment: Option<Offers>,
    pub(super) holdings: Vec<Holding>,
}

impl Gate {
    /// Takes the campaign's `payment`.
    pub(crate) fn new(
        campaign: &mut CampaignSettings<PriceSettings>,
        chains: &Named<Arc<Chain>>,
        x402: &x402::Settings,
        public_url: Option<&SafeUrl>,
        has_providers: bool,
    ) -> Result<Self, Invalid> {
        let CampaignSettings { require, payment, role, token, .. } = campaign;
        ensure(
            has_providers || !require.is_personal(),
            "require",
            "needs a provider to sign in with",
        )?;
        let described = [
            ("payment", Requirement::Payment, payment.is_some()),
            ("role", Requirement::Role, role.is_some()),
            ("token", Requirement::Token, token.is_some()),
        ];
        for (key, requirement, is_given) in described {
            ensure(
                require.has(requirement) == is_given,
                key,
                "must be given exactly if `require` lists it",
            )?;
        }
        let offers = payment.take().map(|price| Offers::new(price, x402, public_url));
        let roles = role.iter().map(|role| Holding::role(role, chains));
        let holdings = roles.chain(token.iter().map(|token| Holding::token(token, chains)));
        Ok(Self {
            api_key: require.has(Requirement::ApiKey),
            login: require.is_personal(),
            entitlement: require.has(Requirement::Entitlement),
            payment: offers.transpose().map_err(|invalid| invalid.within("payment"))?,
            holdings: holdings.collect::<Result<_, _>>()?,
        })
    }
}
