//! A campaign's `role` and `token`: what the proven wallet must hold, by the chain's word.

use std::sync::Arc;

use alloy_primitives::{Address, U256};
use alloy_sol_types::sol;

use crate::{
    platform::{
        Platform,
        error::{Code, Result},
        evm::{Chain, Query},
        settings::{Invalid, Named, refer},
    },
    voucher::{RoleSettings, TokenSettings},
};

sol! {
    function hasRole(address account, uint8 role) returns (bool);
    interface Single { function balanceOf(address owner) returns (uint256); }
    interface Multi { function balanceOf(address owner, uint256 id) returns (uint256); }
}

pub(super) struct Holding {
    pub(super) chain: Arc<Chain>,
    contract: Address,
    of: Of,
}

enum Of {
    Role(u8),
    Token { id: Option<U256>, min: U256 },
}

impl Holding {
    pub(super) fn role(role: &RoleSettings, chains: &Named<Arc<Chain>>) -> Result<Self, Invalid> {
        let chain = refer(chains, "role.chain", &role.chain)?;
        Ok(Self { chain: Arc::clone(chain), contract: role.address.0, of: Of::Role(role.id) })
    }

    pub(super) fn token(
        token: &TokenSettings,
        chains: &Named<Arc<Chain>>,
    ) -> Result<Self, Invalid> {
        let chain = refer(chains, "token.chain", &token.chain)?;
        let of =
            Of::Token { id: token.id.map(|it| it.0), min: token.min.map_or(U256::ONE, |it| it.0) };
        Ok(Self { chain: Arc::clone(chain), contract: token.address.0, of })
    }

    pub(super) async fn check(&self, platform: &Platform, owner: Address) -> Result<()> {
        let at = self.contract;
        let (query, least, lack) = match self.of {
            Of::Role(role) => {
                let lack = Code::MissingRole.with(format!("the wallet lacks role {role} of {at}"));
                (Query::view(at, &hasRoleCall { account: owner, role }), U256::ONE, lack)
            }
            Of::Token { id, min } => {
                let query = match id {
                    Some(id) => Query::view(at, &Multi::balanceOfCall { owner, id }),
                    None => Query::view(at, &Single::balanceOfCall { owner }),
                };
                (
                    query,
                    min,
                    Code::MissingToken.with(format!("the wallet holds less than {min} of {at}")),
                )
            }
        };
        let [answer] = self.chain.ask(platform, [query]).await?;
        match answer.number()? {
            Some(held) if held >= least => Ok(()),
            Some(_) => Err(lack),
            None => {
                Err(Code::Misconfigured.with(format!("{at} does not tell what a wallet holds")))
            }
        }
    }
}
