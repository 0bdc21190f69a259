//! The built-in kinds of contract. Each is a list of signatures; a few of those, marked `local`, are
//! worked out here, as the contract's SDK would.

mod local;

use alloy_primitives::{Bytes, Selector};
use serde::{Deserialize, Deserializer, de::Error as _};

use crate::platform::{
    error::{Error, Result},
    text,
};

pub(crate) struct Kind {
    pub(super) name: &'static str,
    signatures: &'static [&'static str],
    local: &'static [local::Method],
}

/// `"name" = "file" + "file", [local methods];`
macro_rules! kinds {
    ($($name:literal = $first:literal $(+ $more:literal)* $(, $local:expr)?;)*) => {
        &[$(Kind {
            name: $name,
            signatures: &[include_str!(concat!($first, ".abi")), $(include_str!(concat!($more, ".abi"))),*],
            local: &[$($local)?],
        },)*]
    };
}

static ALL: &[Kind] = kinds! {
    "intercoin-factory-v1" = "intercoin-factory-v1";
    "intercoin-factory-v2" = "intercoin-factory-v2";
    "intercoin-community-v1" = "intercoin-community" + "intercoin-community-v1", local::ROLE_TOKEN_ID;
    "intercoin-community-v2" = "intercoin-community" + "intercoin-community-v2", local::ROLE_TOKEN_ID;
    "intercoin-invites-v2" = "intercoin-invites-v2";
    "rep3-manager" = "rep3-manager";
    "rep3" = "rep3", local::UPGRADE_MEMBERSHIP;
    "le7el-merkle-distributor" = "le7el-merkle-distributor";
    "le7el-conditional-distributor" = "le7el-conditional-distributor";
    "le7el-virtual-distributor" = "le7el-virtual-distributor";
    "le7el-vesting-rewarder" = "le7el-vesting-rewarder";
    "le7el-erc721-holder" = "le7el-erc721-holder", local::HOLDER_CLAIM;
    "le7el-tickets" = "le7el-tickets", local::TICKET_CLAIM;
    "le7el-staking" = "le7el-staking";
    "rounds-erc721" = "rounds-erc721" + "rounds";
    "rounds-erc1155" = "rounds-erc1155" + "rounds";
};

impl Kind {
    pub(super) fn lines(&self) -> impl Iterator<Item = &'static str> {
        let lines = self.signatures.iter().flat_map(|text| text.lines());
        lines.filter(|line| !line.is_empty() && !line.starts_with("//"))
    }

    pub(super) fn is_local(&self, selector: Selector) -> bool {
        self.local.iter().any(|it| selector == it.selector)
    }

    /// For a local method: its output, or if it changes state, the calldata that it stands for.
    pub(super) fn compute(&self, calldata: &[u8]) -> Result<Option<Bytes>> {
        let method = self.local.iter().find(|it| calldata.starts_with(&it.selector));
        let computed = method.map(|it| (it.compute)(calldata)).transpose();
        Ok(computed.map_err(Error::internal)?.map(Bytes::from))
    }
}

impl<'de> Deserialize<'de> for &'static Kind {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        ALL.iter().find(|kind| kind.name == name).ok_or_else(|| {
            let (name, known) = (text::quoted(&name), text::choices(ALL.iter().map(|it| it.name)));
            D::Error::custom(format!("{name} is no kind; the choices are {known}"))
        })
    }
}
