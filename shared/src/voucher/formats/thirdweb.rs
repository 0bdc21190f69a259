//! What thirdweb's three signature mints have in common.

use alloy_dyn_abi::DynSolType;
use alloy_primitives::{Address, B256, Bytes, Signature, U256, address};
use alloy_sol_types::{Eip712Domain, SolStruct, SolType, SolValue};
use serde::Deserialize;
use serde_json::json;

use super::{require, require_some, require_someone};
use crate::{
    platform::{
        error::{Error, Result},
        evm::{Transaction, abi},
        json::Object,
    },
    voucher::{
        field::{Field, Origin},
        format::{Format, Holder, Probe, Progress, Redemption, Voucher},
    },
};

const NATIVE: Address = address!("0xEeeeeEeeeEeEeeEeEeEeeEEEeeeeEeeeeeeeEEeE");

/// One contract's `MintRequest`.
pub(super) trait Request:
    SolStruct + SolType<RustType = Self> + Send + Sync + 'static
{
    /// `None` where the domain bears the token's own name.
    const DOMAIN: Option<&str>;

    fn check(&self) -> Result<()>;
    fn quantity(&self) -> U256;
    /// `None` if it overflows.
    fn total(&self) -> Option<U256>;
    /// The calls `mintWithSignature` and `verify`.
    fn calls(&self, contract: Address, signature: Bytes) -> [Transaction; 2];
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Common {
    chain_id: U256,
    contract: Address,
    token_name: Option<String>,
    to: Address,
    currency: Address,
    royalty_bps: Option<U256>,
    validity_start_timestamp: U256,
    validity_end_timestamp: U256,
}

struct Mint<R> {
    common: Common,
    request: R,
    /// The request's members as JSON.
    payload: Object,
}

/// `own` are the members between `to` and `currency`.
pub(super) fn format<R: Request>(own: impl IntoIterator<Item = Field>) -> Format {
    let before = Field::target().into_iter().chain([Field::given("to", "address")]);
    let after = [
        Field::new("currency", "address", Origin::Optional(|_| NATIVE.to_string().into())),
        Field::new("validityStartTimestamp", "uint128", Origin::Optional(|_| 0.into())),
        Field::new("validityEndTimestamp", "uint128", Origin::Expiry),
        Field::new("uid", "bytes32", Origin::UID),
    ];
    let fields: Vec<_> = before.chain(own).chain(after).collect();
    let members: Vec<_> = fields
        .iter()
        .filter(|it| !["chainId", "contract", "tokenName"].contains(&&*it.name))
        .collect();
    let names: Vec<_> = members.iter().map(|field| field.name.clone()).collect();
    let kind = DynSolType::Tuple(members.iter().filter_map(|field| field.kind.clone()).collect());
    // The request is read by way of its ABI encoding, which knows every member's type.
    let read = move |fields: &Object| {
        let payload: Object =
            fields.clone().into_iter().filter(|(name, _)| names.contains(name)).collect();
        let encoded =
            abi::from_json(&kind, &payload.values().cloned().collect(), "request")?.abi_encode();
        let request = <R as SolType>::abi_decode(&encoded).map_err(Error::internal)?;
        let common = Common::deserialize(fields).map_err(Error::internal)?;
        Ok(Box::new(Mint { common, request, payload }) as _)
    };
    Format { fields, on_chain: true, read: Box::new(read) }
}

/// A zero recipient stands for the contract's default one.
pub(super) fn recipient(name: &str) -> Field {
    Field::new(name, "address", Origin::Optional(|_| Address::ZERO.to_string().into()))
}

pub(super) fn royalty_bps() -> Field {
    Field::new("royaltyBps", "uint256", Origin::Optional(|_| 0.into()))
}

impl<R: Request> Voucher for Mint<R> {
    fn check(&self) -> Result<()> {
        let Common {
            to,
            currency,
            royalty_bps,
            validity_start_timestamp: start,
            validity_end_timestamp: end,
            ..
        } = self.common;
        require_someone(to, "to")?;
        require_some(self.request.quantity(), "quantity")?;
        let total = self.request.total();
        require(total.is_some(), "quantity", "times the price overflows")?;
        let payable = total == Some(U256::ZERO) || !currency.is_zero();
        require(payable, "currency", &format!("must be a token, or {NATIVE} for the native coin"))?;
        require(royalty_bps <= Some(U256::from(10_000)), "royaltyBps", "must be at most 10000")?;
        require(start <= end, "validityStartTimestamp", "is after the voucher expires")?;
        self.request.check()
    }

    fn allotments(&self) -> Vec<(Holder, U256)> {
        vec![(Holder::Wallet(self.common.to), self.request.quantity())]
    }

    fn digest(&self) -> B256 {
        let Common { chain_id, contract, token_name, .. } = &self.common;
        let name = R::DOMAIN.map(Into::into).or_else(|| token_name.clone().map(Into::into));
        let domain =
            Eip712Domain::new(name, Some("1".into()), Some(*chain_id), Some(*contract), None);
        self.request.eip712_signing_hash(&domain)
    }

    fn redemption(&self, signature: Bytes) -> Redemption {
        let voucher = json!({ "payload": self.payload, "signature": signature });
        let [mint, _] = self.request.calls(self.common.contract, signature);
        let token = Some(self.common.currency).filter(|currency| *currency != NATIVE);
        Redemption::paying(voucher, mint, token, self.request.total().unwrap_or_default())
    }

    fn acceptance(&self, signer: Address) -> Option<Probe<bool>> {
        Probe::has_role(self.common.contract, "MINTER_ROLE", signer)
    }

    fn progress(&self, signature: Bytes) -> Option<Probe<Progress>> {
        let [_, verify] = self.request.calls(self.common.contract, signature.clone());
        // It returns whether the voucher is good, and who signed it. Only the right signer's "no"
        // can mean "used": under a wrong domain it recovers a stranger.
        let digest = self.digest();
        let signer =
            Signature::from_raw(&signature).ok()?.recover_address_from_prehash(&digest).ok()?;
        let read = move |outputs: &[Option<Bytes>]| {
            let (good, recovered) =
                <(bool, Address)>::abi_decode_params(outputs.first()?.as_ref()?).ok()?;
            (recovered == signer).then_some(if good { Progress::Open } else { Progress::Refused })
        };
        Some(Probe { calls: vec![verify], read: Box::new(read) })
    }
}
