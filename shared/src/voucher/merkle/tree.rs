//! The Merkle tree of Uniswap's distributor, which LE7EL's is a fork of.

use alloy_primitives::{Address, B256, Keccak256, U256};

/// One claim. Its index is its position in the list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Entry {
    pub account: Address,
    pub amount: U256,
}

impl Entry {
    pub(super) fn leaf(&self, index: usize) -> B256 {
        hash([
            &U256::from(index).to_be_bytes::<32>(),
            self.account.as_slice(),
            &self.amount.to_be_bytes::<32>(),
        ])
    }
}

/// The levels of a tree, from the bottom up. A node without a partner moves up unchanged.
pub(super) struct Levels(pub(super) Vec<Vec<B256>>);

impl Levels {
    pub(super) fn above(bottom: Vec<B256>) -> Self {
        let above = |level: &Vec<B256>| {
            let parents = level.chunks(2).filter_map(|pair| pair.iter().copied().reduce(parent));
            (level.len() > 1).then(|| parents.collect())
        };
        Self(std::iter::successors(Some(bottom), above).collect())
    }

    pub(super) fn proof(&self, position: usize) -> impl Iterator<Item = &B256> {
        self.0
            .iter()
            .enumerate()
            .filter_map(move |(height, level)| level.get((position >> height) ^ 1))
    }
}

/// A list of entries, with a proof for each.
pub struct Tree {
    pub(super) entries: Vec<Entry>,
    /// Where each entry's leaf is: the leaves are sorted, and the entries are not.
    pub(super) positions: Vec<usize>,
    pub(super) levels: Levels,
    root: B256,
}

impl Tree {
    /// `None` if there are no entries.
    pub fn new(entries: Vec<Entry>) -> Option<Self> {
        let mut leaves: Vec<_> =
            entries.iter().enumerate().map(|(at, entry)| (entry.leaf(at), at)).collect();
        leaves.sort_unstable();
        let mut positions = vec![0; entries.len()];
        for (position, (_, index)) in leaves.iter().enumerate() {
            *positions.get_mut(*index)? = position;
        }
        let levels = Levels::above(leaves.into_iter().map(|(leaf, _)| leaf).collect());
        let root = *levels.0.last()?.first()?;
        Some(Self { entries, positions, levels, root })
    }

    pub fn root(&self) -> B256 {
        self.root
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// The sum of the amounts, or `None` if it overflows.
    pub fn total(&self) -> Option<U256> {
        self.entries.iter().try_fold(U256::ZERO, |sum, entry| sum.checked_add(entry.amount))
    }

    /// In the order of the entries.
    pub fn proofs(&self) -> impl Iterator<Item = impl Iterator<Item = &B256>> {
        self.positions.iter().map(|&position| self.levels.proof(position))
    }
}

pub(super) fn parent(one: B256, other: B256) -> B256 {
    hash([one.min(other).as_slice(), one.max(other).as_slice()])
}

fn hash<const N: usize>(parts: [&[u8]; N]) -> B256 {
    let mut hasher = Keccak256::new();
    for part in parts {
        hasher.update(part);
    }
    hasher.finalize()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 32, ..seeded() })]

        #[test]
        fn every_proof_leads_to_the_root(amounts in prop::collection::vec(0u8..3, 1..70)) {
            let entry = |amount| Entry { account: Address::ZERO, amount: U256::from(amount) };
            let tree = Tree::new(amounts.into_iter().map(entry).collect()).unwrap();
            for (index, proof) in tree.proofs().enumerate() {
                prop_assert_eq!(proof.copied().fold(tree.entries[index].leaf(index), parent), tree.root());
            }
        }
    }
}
