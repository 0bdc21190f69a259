//! rep3's membership voucher.

use alloy_primitives::{B256, Bytes, U256};
use alloy_sol_types::{Eip712Domain, SolStruct, sol};

use super::rep3::{self, Layout, Membership};
use crate::{platform::evm::Transaction, voucher::format::Format};

sol! {
    struct NFTVoucher { uint256[] data; uint8[] end; address[] to; string tokenUris; }

    function claimMembership((uint256[], uint8[], address[], string, bytes) voucher, uint256 index);
}

pub(super) fn format() -> Format {
    rep3::membership::<NFTVoucher>()
}

fn typed(membership: &Membership<NFTVoucher>) -> NFTVoucher {
    let Membership { end, to, token_uris, .. } = membership;
    (
        membership.packed().into_iter().map(U256::from).collect(),
        end.clone(),
        to.clone(),
        token_uris.clone(),
    )
        .into()
}

impl Layout for NFTVoucher {
    const PACKED: &str = "data";

    fn digest(membership: &Membership<Self>, domain: &Eip712Domain) -> B256 {
        typed(membership).eip712_signing_hash(domain)
    }

    fn claim(membership: &Membership<Self>, signature: Bytes, index: U256) -> Transaction {
        let (packed, end, to, uris) = typed(membership).into();
        let call = claimMembershipCall { voucher: (packed, end, to, uris, signature), index };
        Transaction::new(membership.contract, &call)
    }
}
