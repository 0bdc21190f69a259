//! The networks that x402 knows by name, and their USDC.

use alloy_primitives::{Address, address};

/// Version 1 names a network; version 2 says `eip155:<chain id>`.
const V1_NAMES: [(u64, &str); 23] = [
    (1, "ethereum"),
    (14, "flare"),
    (137, "polygon"),
    (143, "monad"),
    (988, "stable"),
    (1328, "sei-testnet"),
    (1329, "sei"),
    (1514, "story"),
    (2201, "stable-testnet"),
    (2741, "abstract"),
    (3338, "peaq"),
    (4326, "megaeth"),
    (4689, "iotex"),
    (8453, "base"),
    (11124, "abstract-testnet"),
    (41923, "educhain"),
    (42220, "celo"),
    (43113, "avalanche-fuji"),
    (43114, "avalanche"),
    (80002, "polygon-amoy"),
    (84532, "base-sepolia"),
    (11_155_111, "sepolia"),
    (324_705_682, "skale-base-sepolia"),
];

/// The token's EIP-712 name differs between chains. Its version is "2" on all of them.
const USDC: [(u64, &str, Address); 13] = [
    (1, "USD Coin", address!("0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48")),
    (137, "USD Coin", address!("0x3c499c542cEF5E3811e1192ce70d8cC03d5c3359")),
    (143, "USDC", address!("0x754704Bc059F8C67012fEd69BC8A327a5aafb603")),
    (1328, "USDC", address!("0x4fCF1784B31630811181f670Aea7A7bEF803eaED")),
    (1329, "USDC", address!("0xe15fC38F6D8c56aF07bbCBe3BAf5708A2Bf42392")),
    (8453, "USD Coin", address!("0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913")),
    (42161, "USD Coin", address!("0xaf88d065e77c8cC2239327C5EDb3A432268e5831")),
    (42220, "USDC", address!("0xcebA9300f2b948710d2653dD7B07f33A8B32118C")),
    (43113, "USD Coin", address!("0x5425890298aed601595a70AB815c96711a31Bc65")),
    (43114, "USD Coin", address!("0xB97EF9Ef8734C71904D8002F8b6Bc66Dd9c48a6E")),
    (80002, "USDC", address!("0x41E94Eb019C0762f9Bfcf9Fb1E58725BfB0e7582")),
    (84532, "USDC", address!("0x036CbD53842c5426634e7929541eC2318f3dCF7e")),
    (421_614, "USD Coin", address!("0x75faf114eafb1BDbe2F0316DF893fd58CE46AA4d")),
];

/// Takes either spelling.
pub(super) fn chain_id(network: &str) -> Option<u64> {
    match network.strip_prefix("eip155:") {
        Some(digits) => digits.parse().ok().filter(|&id| caip2(id) == network),
        None => V1_NAMES.iter().find(|(_, name)| *name == network).map(|&(id, _)| id),
    }
}

pub(super) fn caip2(chain_id: u64) -> String {
    format!("eip155:{chain_id}")
}

pub(super) fn v1_name(chain_id: u64) -> Option<&'static str> {
    V1_NAMES.iter().find(|(id, _)| *id == chain_id).map(|&(_, name)| name)
}

#[derive(Clone, Copy)]
pub(super) struct Usdc {
    pub(super) name: &'static str,
    pub(super) address: Address,
}

pub(super) fn usdc(chain_id: u64) -> Option<Usdc> {
    USDC.iter().find(|(id, ..)| *id == chain_id).map(|&(_, name, address)| Usdc { name, address })
}
