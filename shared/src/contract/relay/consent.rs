//! What a wallet has signed: an ERC-2771 forward request, or its acceptance of an Intercoin invite.

use alloy_primitives::{Address, Bytes, Signature, U256, aliases::U48};
use alloy_sol_types::{SolCall, sol};

use super::Relay;
use crate::{
    contract::{Contract, calls::no_contract},
    platform::{
        Platform,
        clock::Time,
        crypto,
        error::{Code, Result},
        evm::{
            Query, Transaction,
            intercoin::{self, Signed},
            value,
        },
        json::{Object, Reader},
    },
};

sol! {
    /// OpenZeppelin 4.
    interface MinimalForwarder {
        struct Request { address from; address to; uint256 value; uint256 gas; uint256 nonce; bytes data; }
        function execute(Request request, bytes signature) returns (bool succeeded, bytes output);
    }
    /// OpenZeppelin 5.
    interface ERC2771Forwarder {
        struct Request { address from; address to; uint256 value; uint256 gas; uint48 deadline; bytes data; bytes signature; }
        function execute(Request request);
    }
}

pub(super) struct Consent {
    pub(super) id: String,
    pub(super) wallet: Address,
    pub(super) to: Address,
    /// To be mined one after the other.
    pub(super) calls: Vec<Bytes>,
}

impl Relay {
    pub(super) fn read(&self, contract: &Contract, body: &Object) -> Result<Consent> {
        let body = Reader::new(body);
        let forwarder =
            self.forwarder.filter(|_| self.inviters.is_empty() || body.get("request").is_some());
        match forwarder {
            Some(forwarder) => self.forward_request(contract, forwarder, &body),
            None => self.invite(contract, &body),
        }
    }

    /// The signature is the forwarder's to judge, in the simulation.
    fn forward_request(
        &self,
        contract: &Contract,
        forwarder: Address,
        body: &Reader<'_>,
    ) -> Result<Consent> {
        let (request, signature) = (body.object("request")?, body.read("signature", value::bytes)?);
        let (from, to) =
            (request.read("from", value::address)?, request.read("to", value::address)?);
        let (gas, data) = (request.read("gas", value::uint)?, request.read("data", value::bytes)?);
        let value = request.optional("value", value::uint)?.unwrap_or_default();
        if to != contract.address {
            return Err(request.fault("to", "must be the contract's address"));
        }
        if !value.is_zero() {
            return Err(request.fault("value", "must be 0: the relay pays for gas only"));
        }
        if !self.selectors.iter().any(|selector| data.starts_with(selector.as_slice())) {
            return Err(request.fault("data", "calls a method that is not relayed"));
        }
        if gas > U256::from(self.gas_ceiling) {
            return Err(Code::AboveCeiling
                .with(format!("`gas` is above the ceiling of {}", self.gas_ceiling)));
        }
        let call = match request.optional("deadline", value::uint)? {
            Some(deadline) => {
                let deadline: U48 = deadline.saturating_to();
                let request =
                    ERC2771Forwarder::Request { from, to, value, gas, deadline, data, signature };
                ERC2771Forwarder::executeCall { request }.abi_encode()
            }
            None => {
                let nonce = request.read("nonce", value::uint)?;
                let request = MinimalForwarder::Request { from, to, value, gas, nonce, data };
                MinimalForwarder::executeCall { request, signature }.abi_encode()
            }
        };
        let call = Bytes::from(call);
        let id = crypto::fingerprint(&[&format!("{} {forwarder} {call}", contract.chain.id)]);
        Ok(Consent { id, wallet: from, to: forwarder, calls: vec![call] })
    }

    /// `invitePrepare` stores any bytes at all, so both signatures are checked here.
    fn invite(&self, contract: &Contract, body: &Reader<'_>) -> Result<Consent> {
        let signed = |text_field: &str, signature_field: &str| {
            let (text, bytes) = (body.text(text_field)?, body.read(signature_field, value::bytes)?);
            let signature =
                Signature::from_raw(&bytes).ok().filter(|_| matches!(bytes.last(), Some(27 | 28)));
            let signature = signature.filter(|it| it.normalize_s().is_none());
            let signer = signature.and_then(|it| it.recover_address_from_msg(text).ok());
            let signer = signer.ok_or_else(|| body.fault(signature_field, "is no signature"))?;
            Ok::<_, crate::Error>((Signed { text: text.to_owned(), signature: bytes }, signer))
        };
        let (invite, inviter) = signed("message", "signature")?;
        let (recipient, wallet) = signed("recipientMessage", "recipientSignature")?;
        if !self.inviters.contains(&inviter) {
            return Err(body.fault("signature", "is not by one of the relay's `inviters`"));
        }
        // A text that the contract cannot take apart would use up the invite for nothing.
        let named = recipient
            .text
            .split_once(':')
            .filter(|(_, name)| intercoin::can_read(name) && !name.contains(':'));
        if named.and_then(|(address, _)| value::parse_address(address).ok()) != Some(wallet) {
            let fault = "must be `ADDRESS:NAME`, signed by that address, its name not a multiple of 32 bytes long";
            return Err(body.fault("recipientMessage", fault));
        }
        let (chain, to) = (contract.chain.id, contract.address);
        if !is_live_invite(&invite.text, chain, to) {
            return Err(body.fault(
                "message",
                "is no invite, has expired, or is for another community or chain",
            ));
        }
        let id = crypto::fingerprint(&[&format!("{chain} {to} {}", invite.signature)]);
        Ok(Consent { id, wallet, to, calls: intercoin::redeem(invite, recipient).into() })
    }
}

impl Consent {
    /// An estimate alone would not do: `MinimalForwarder` succeeds when the call within it fails.
    pub(super) async fn simulate(&self, platform: &Platform, contract: &Contract) -> Result<()> {
        let lone = self.calls.first().filter(|_| self.calls.len() == 1);
        let lone = lone.map(|call| Query::call(&Transaction::raw(self.to, call.clone())));
        let queries: Vec<_> = [Query::code(self.to)].into_iter().chain(lone).collect();
        let mut answers = contract.chain.ask_all(platform, queries).await?.into_iter();
        if answers
            .next()
            .map(|code| code.value::<Bytes>())
            .transpose()?
            .is_none_or(|code| code.is_empty())
        {
            return Err(no_contract());
        }
        let output = answers.next().map(|answer| contract.output(&answer)).transpose()?;
        match output
            .and_then(|output| MinimalForwarder::executeCall::abi_decode_returns(&output).ok())
        {
            Some(inner) if !inner.succeeded => Err(contract.refusal(&inner.output)),
            _ => Ok(()),
        }
    }
}

/// Version 1 goes to the community that it names; version 2 to a manager, which serves many.
fn is_live_invite(text: &str, chain_id: u64, to: Address) -> bool {
    let parts: Vec<_> = text.split(':').collect();
    let fits = match parts[..] {
        [_tag, community, _roles, _note] => value::parse_address(community) == Ok(to),
        [_tag, _community, _roles, chain, deadline, _note] => {
            chain.parse() == Ok(chain_id)
                && value::parse_uint(deadline).is_ok_and(|it| it > U256::from(Time::now().secs()))
        }
        _ => false,
    };
    fits && parts.iter().all(|part| intercoin::can_read(part))
}
