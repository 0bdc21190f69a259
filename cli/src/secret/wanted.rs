//! The secrets that a configuration names, and what each may hold.

use std::path::Path;

use alloy_primitives::hex;
use anyhow::{Result, bail, ensure};
use countersign::{Config, operator};
use toml::Value;

use crate::read_file;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Wanted {
    pub(super) purpose: &'static str,
    pub(crate) name: String,
}

impl Wanted {
    pub(crate) fn all_in(file: &Path) -> Result<Vec<Self>> {
        Config::load(file)?;
        let table = toml::from_str(&operator::decode_text(&read_file(file)?)?)?;
        let mut found = Vec::new();
        collect(&Value::Table(table), &mut Vec::new(), &mut found);
        found.sort();
        found.dedup();
        Ok(found)
    }

    /// `name` is as in the file, or `PURPOSE/NAME`.
    pub(super) fn named(file: &Path, name: &str) -> Result<Self> {
        let mut found = Self::all_in(file)?;
        found.retain(|it| it.name == name || format!("{}/{}", it.purpose, it.name) == name);
        ensure!(found.len() < 2, "`{name}` serves several purposes; write PURPOSE/{name}");
        let Some(wanted) = found.pop() else {
            bail!("{} names no secret `{name}`", file.display())
        };
        Ok(wanted)
    }

    pub(super) fn is_private_key(&self) -> bool {
        matches!(self.purpose, "voucher" | "relayer")
    }

    /// As opposed to one that another service hands out.
    pub(super) fn is_ours_to_choose(&self) -> bool {
        self.is_private_key() || matches!(self.purpose, "forward" | "paywall")
    }

    pub(super) fn generate(&self) -> Result<String> {
        let mut bytes = [0; 32];
        aws_lc_rs::rand::fill(&mut bytes)?;
        Ok(match self.purpose {
            _ if self.is_private_key() => hex::encode_prefixed(bytes),
            "paywall" => hex::encode(bytes),
            // Hex is base64 too, and is safe in Riseact's URL.
            "webhook" | "forward" => format!("whsec_{}", hex::encode(bytes)),
            _ => bail!("`{}` comes from another service; pipe it to `secret import`", self.name),
        })
    }

    pub(super) fn check(&self, config: &Config, text: &str) -> Result<()> {
        ensure!(
            !text.is_empty() && !text.contains(char::is_control),
            "a secret is one line of text"
        );
        match operator::fault_in_secret(config, self.purpose, &self.name, text) {
            Some(fault) => bail!("the secret `{}` {fault}", self.name),
            None => Ok(()),
        }
    }
}

fn collect<'a>(value: &'a Value, path: &mut Vec<&'a str>, found: &mut Vec<Wanted>) {
    if let Some((name, purpose)) = value.get("secret").and_then(Value::as_str).zip(purpose_at(path))
    {
        found.push(Wanted { purpose, name: name.to_owned() });
    }
    value.as_array().into_iter().flatten().for_each(|item| collect(item, path, found));
    for (key, inner) in value.as_table().into_iter().flatten() {
        path.push(key);
        collect(inner, path, found);
        path.pop();
    }
}

fn purpose_at(path: &[&str]) -> Option<&'static str> {
    Some(match path {
        ["providers", _, "client_secret"] => "auth",
        ["metabase", "key"] => "metabase",
        ["webhooks", _, "key"] => "webhook",
        ["webhooks", _, "forward", "key"] | ["own_events", "forward", "key"] => "forward",
        ["campaigns", _, "signer"] => "voucher",
        ["x402", "relayer"] | ["chains", _, "relayer"] => "relayer",
        ["paid", _, "key"] => "paywall",
        ["metastable", "pyth", "key"] => "pyth",
        ["chains", _, "rpc_url"] | ["contracts", _, "subgraph"] | ["metastable", "graphql_url"] => {
            "rpc"
        }
        _ => return None,
    })
}
