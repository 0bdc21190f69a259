// Merkle rounds, from a CSV file to a claim on Uniswap's distributor.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { decodeFunctionData, parseAbi, toHex } from 'viem';
import { USDC, accounts, artifact, startChain } from './support/chain.mjs';
import { assertProblem, ok } from './support/client.mjs';
import { binary, cli, relay, scratchFile, serve, start } from './support/process.mjs';
import { Stack } from './support/stack.mjs';

const [, alice] = accounts;
const address = (number) => toHex(number + 1, { size: 20 });
const csv = (rows) => scratchFile('list.csv', `account,amount\n${rows.map((row) => row.join()).join('\n')}`);
const rowsOf = (count) => Array.from({ length: count }, (_, index) => [address(index), index + 1]);
const build = async (file) => JSON.parse((await cli(['merkle', 'build', file])).stdout);

// Over 128 × 128 entries, so that a proof crosses three levels of tiles.
const rows = [[alice.address, 500], ...rowsOf(16_500), [alice.address.toLowerCase(), 70]];
const file = csv(rows);
let stack, chain, usdc, tree;

before(async () => {
  [chain, tree] = await Promise.all([startChain(), build(file)]);
  usdc = await chain.deployUsdc();
  const { abi, bytecode } = artifact('@uniswap/merkle-distributor/build/MerkleDistributor.json');
  const distributor = await chain.deploy({ abi, bytecode: `0x${bytecode}` }, USDC, tree.root);
  await usdc.write('mint', distributor.address, BigInt(tree.total));
  const section = (name) => `[merkle.${name}]\nchain = "local"\ncontract = "${distributor.address}"`;
  stack = await Stack.start({ config: [chain.config, section('rewards'), section('small')].join('\n') });
});
after(() => Promise.all([chain.stop(), stack.stop()]));

const proofs = async (name, account, query = '') =>
  ok(await stack.call(`/merkle/${name}/${account}${query}`));

test('an interrupted upload shows no round, and goes on where it stopped', async () => {
  let puts = 0;
  const dying = await serve((request) => {
    if (request.headers['x-amz-target'].endsWith('PutItem') && ++puts === 100) child.stop();
    return puts < 100 ? relay(stack.env.AWS_ENDPOINT_URL, request) : 'hang up';
  });
  const child = start(binary('countersign'), ['merkle', 'publish', 'rewards', file], {
    ...stack.env,
    AWS_ENDPOINT_URL: dying.url,
  });
  await child.closed;
  dying.close();
  assertProblem(await stack.call(`/merkle/rewards/${alice.address}`), 404, 'not_found');

  const { stdout, stderr } = await stack.cli(
    'merkle',
    'publish',
    'rewards',
    file,
    '--ipfs-cid',
    toHex(9, { size: 32 }),
  );
  assert.match(
    stderr,
    /^warning: 0x7099\w+ has 2 entries, each claimable \(line 2, line 16503\)\nStored 96 of (\d+) parts\n[^]*Stored \1 of \1 parts\n$/,
  );
  const round = JSON.parse(stdout);
  const abi = parseAbi(['function adminSetNewRound(uint256, bytes32, bytes32)']);
  assert.deepEqual(decodeFunctionData({ abi, data: round.transaction.data }).args, [
    1n,
    tree.root,
    toHex(9, { size: 32 }),
  ]);
  assert.deepEqual((await stack.sendSaved('merkle-round')).json, round);
});

test("each of a repeated account's entries is redeemed by the real distributor, once", async () => {
  const { claims } = (await stack.sendSaved('merkle-proofs')).json;
  assert.deepEqual(
    claims.map(({ index, amount }) => [index, amount]),
    [
      [0, '500'],
      [16_501, '70'],
    ],
  );
  for (const { transaction } of claims) await chain.send(alice, transaction);
  assert.equal(await usdc.read('balanceOf', alice.address), 570n);
  await assert.rejects(chain.send(alice, claims[0].transaction), /already claimed/);
});

test('the route gives the proofs that `merkle build` gives, in three reads', async () => {
  for (let index = 1; index < 16_500; index += 997) {
    assert.deepEqual(
      (await proofs('rewards', rows[index][0])).claims.map((it) => it.proof),
      [tree.proofs[index]],
    );
  }
  assert.equal((await stack.tableCalls(() => proofs('rewards', alice.address))).length, 3);
  assert.deepEqual((await proofs('rewards', address(99_999))).claims, []);
  assertProblem(await stack.call('/merkle/rewards/0x12'), 400, 'bad_field', /`account`/);
});

test('rounds count up, old ones stay readable, and a round is never replaced', async () => {
  const publish = (count, ...flags) => stack.cli('merkle', 'publish', 'small', csv(rowsOf(count)), ...flags);
  const sizes = [1, 2, 128, 129];
  for (const [at, count] of sizes.entries())
    assert.equal(JSON.parse((await publish(count)).stdout).round, at + 1);
  assert.equal(JSON.parse((await publish(129)).stdout).round, 4);
  assert.match((await publish(3, '--round', '2')).stderr, /`round` must be above 4/);
  for (const [at, count] of sizes.entries()) {
    const [{ claims }, built] = [
      await proofs('small', address(count - 1), `?round=${at + 1}`),
      await build(csv(rowsOf(count))),
    ];
    assert.deepEqual(claims[0].proof, built.proofs[count - 1]);
  }
});

test('a list that could be misread is refused with its file and line', async () => {
  const { code, stderr } = await stack.cli(
    'merkle',
    'publish',
    'small',
    csv([
      [alice.address, 1],
      [address(1), '1.5E+18'],
    ]),
  );
  assert.equal(code, 1);
  assert.match(stderr, /list.csv: line 3: the amount "1.5E\+18" .* rounded/);
  assert.match((await cli(['merkle', 'build', csv([])])).stderr, /no entries/);
});
