//! What a client may still spend, and so which offer it takes.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
};

use alloy_primitives::{Address, U256};

use super::{Error, ErrorCode, Offer, Selector};
use crate::x402::networks;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Token {
    /// On any chain.
    Usdc,
    /// By its chain's id and its address.
    Other(u64, Address),
}

pub(super) struct Purse {
    /// In USDC.
    pub(super) max_payment: U256,
    left: Mutex<HashMap<Token, U256>>,
}

impl Default for Purse {
    fn default() -> Self {
        Self {
            max_payment: U256::MAX,
            left: Mutex::new([(Token::Usdc, U256::from(1_000_000))].into()),
        }
    }
}

impl Purse {
    pub(super) fn fill(&self, token: Token, amount: U256) {
        self.left().insert(token, amount);
    }

    /// The position of the offer to pay, whose amount is now counted as spent.
    pub(super) fn choose(&self, offers: &[Offer], selector: &Selector) -> Result<usize, Error> {
        let over_cap =
            || ErrorCode::SpendingCapExceeded.with("the price is above what is left to spend");
        let mut payable: Vec<_> = offers
            .iter()
            .enumerate()
            .filter_map(|(at, it)| Some((at, it, self.token_of(it)?)))
            .collect();
        let had_any = !payable.is_empty();
        payable.retain(|&(_, offer, token)| self.affords(token, offer.amount));
        if had_any && payable.is_empty() {
            return Err(over_cap());
        }
        let shown: Vec<_> = payable.iter().map(|&(_, offer, _)| offer.clone()).collect();
        let chosen = had_any.then(|| payable.get(selector(&shown)?)).flatten();
        let &(at, offer, token) =
            chosen.ok_or_else(|| ErrorCode::NoAcceptablePayment.with("no offer can be paid"))?;
        // Checked again under the lock: another request may have spent meanwhile.
        let mut left = self.left();
        let left = left.entry(token).or_default();
        *left = left.checked_sub(offer.amount).ok_or_else(over_cap)?;
        Ok(at)
    }

    /// `None` for an offer that we cannot sign, or whose token is not allowed.
    fn token_of(&self, offer: &Offer) -> Option<Token> {
        let chain_id =
            offer.chain_id().filter(|_| offer.scheme == "exact" && offer.domain.is_some())?;
        let is_usdc = networks::usdc(chain_id).is_some_and(|usdc| usdc.address == offer.asset);
        let token = if is_usdc { Token::Usdc } else { Token::Other(chain_id, offer.asset) };
        self.left().contains_key(&token).then_some(token)
    }

    fn affords(&self, token: Token, amount: U256) -> bool {
        (token != Token::Usdc || amount <= self.max_payment)
            && self.left().get(&token) >= Some(&amount)
    }

    fn left(&self) -> MutexGuard<'_, HashMap<Token, U256>> {
        self.left.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
