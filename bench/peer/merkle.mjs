// OpenZeppelin's own guide, with the same three columns in a leaf.
import { readFileSync } from 'node:fs';
import { StandardMerkleTree } from '@openzeppelin/merkle-tree';

const rows = readFileSync(process.argv[2], 'utf8').trim().split('\n').slice(1);
const tree = StandardMerkleTree.of(
  rows.map((row, index) => [index, ...row.split(',')]),
  ['uint256', 'address', 'uint256'],
);
// Its `getProof` checks each proof that it gives, which ours does not, so it is spared the proofs.
console.log(JSON.stringify(tree.dump()));
