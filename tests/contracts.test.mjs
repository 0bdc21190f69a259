// Contracts over HTTP: real rep3 bytecode, every built-in kind beside viem, and each way to fail.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, afterEach, before, describe, test } from 'node:test';
import { buildSchema, graphql } from 'graphql';
import {
  concat,
  encodeAbiParameters,
  encodeEventTopics,
  encodeFunctionData,
  getAddress,
  getContractAddress,
  keccak256,
  encodePacked,
  parseAbi,
  parseAbiParameters,
  toFunctionSignature,
  toHex,
  zeroAddress,
  zeroHash,
} from 'viem';
import { accounts, artifact, newAccount, startChain } from './support/chain.mjs';
import { assertProblem, ok } from './support/client.mjs';
import { root, scratchFile, serve } from './support/process.mjs';
import { compile } from './support/solidity.mjs';
import { Stack } from './support/stack.mjs';

const [operator, alice] = accounts;
const NOWHERE = newAccount().address;
const rep3 = (path) => artifact(`pocp-service-sdk/src/contracts/abi/${path}.json`);

const kindsFile = (name) => readFileSync(join(root, 'shared/src/contract/kinds', name), 'utf8');
/** Each kind's signatures as viem reads them, without the methods that no contract has. */
const kinds = Object.fromEntries(
  [...kindsFile('mod.rs').matchAll(/^ {4}"([\w-]+)" = ([^,;]+)/gm)].map(([, kind, files]) => {
    const lines = files
      .match(/[\w-]+/g)
      .flatMap((file) => kindsFile(`${file}.abi`).split('// local')[0].split('\n'));
    return [kind, parseAbi(lines.filter((line) => /^\w/.test(line)))];
  }),
);
let stack, chain, club, beacon, community, subgraph;

/** The part of rep3's subgraph that its SDK asks about. */
async function startSubgraph() {
  const schema = buildSchema(`
    type Dao { id: ID! name: String symbol: String txHash: String }
    type Membership { id: ID! tokenID: String claimer: String level: String category: String metadataUri: String contractAddress: Dao }
    input Where { id: ID id_gt: ID txHash: String claimer: String contractAddress: String }
    enum Order { id }
    type Query { daos(where: Where): [Dao!]! membershipNFTs(where: Where, first: Int = 100, orderBy: Order): [Membership!]! }`);
  const dao = { id: community.toLowerCase(), name: 'Club', txHash: '0xab' };
  const members = Array.from({ length: 150 }, (_, at) => ({
    id: `0x${1000 + at}`,
    claimer: alice.address.toLowerCase(),
    contractAddress: dao,
  }));
  const fits =
    (where = {}) =>
    (row) =>
      Object.entries(where).every(([key, value]) =>
        key === 'id_gt' ? row.id > value : (row[key].id ?? row[key]) === value,
      );
  const rootValue = {
    daos: ({ where }) => [dao].filter(fits(where)),
    membershipNFTs: ({ where, first }) => members.filter(fits(where)).slice(0, first),
  };
  return serve(async ({ body }) => {
    const { query: source, variables: variableValues } = JSON.parse(body);
    return { json: await graphql({ schema, source, rootValue, variableValues }) };
  });
}

before(async () => {
  chain = await startChain();
  const { Club } = await compile('Club.sol');
  club = await chain.deploy(Club, zeroAddress);
  const manager = await chain.deploy(rep3('manager/Manager'));
  const { UpgradeableBeacon } = await compile('@openzeppelin/contracts/proxy/beacon/UpgradeableBeacon.sol');
  beacon = await chain.deploy(UpgradeableBeacon, (await chain.deploy(rep3('proxy/pocpProxy'))).address);
  community = getContractAddress({ from: manager.address, nonce: 1n });
  subgraph = await startSubgraph();
  const contract = (name, address, more) =>
    `[contracts.${name}]\nchain = "local"\naddress = "${address}"\n${more}\n`;
  const abiFile = scratchFile('Club.json', Buffer.from(`\ufeff${JSON.stringify(Club)}`, 'utf16le'));
  stack = await Stack.start({
    config: `${chain.config}
      ${contract('manager', manager.address, 'kind = "rep3-manager"')}
      ${contract('club', community, 'kind = "rep3"\nsubgraph = { secret = "subgraph" }\nqueries.named = "query($hash: String) { daos(where: { txHash: $hash }) { name } }"')}
      ${contract('own', club.address, `abi = "${abiFile}"`)}
      ${contract('guarded', club.address, 'abi = ["function sign(string note)"]\nrequire_api_key = true\ngas_ceiling = 30000')}
      ${Object.keys(kinds)
        .map((kind) => contract(kind, NOWHERE, `kind = "${kind}"`))
        .join('')}
      [campaigns.members]
      format = "rep3-membership"
      chain = "local"
      contract = "${community}"
      signer = { secret = "signer" }
      caller_sets = ["to"]
      fields = { levels = [1], categories = [2], tokenUris = "first," }`,
    secrets: { 'voucher/signer': operator.key, 'rpc/subgraph': `${subgraph.url}/api-key-in-the-url` },
  });
});
afterEach(() => (chain.fault = undefined));
after(() => Promise.all([subgraph.close(), chain.stop(), stack.stop()]));

const asText = (value) => (typeof value === 'string' ? value : JSON.stringify(value));
const get = (path, args = {}) =>
  stack.call(
    `/contracts/${path}?${new URLSearchParams(Object.entries(args).map(([name, value]) => [name, asText(value)]))}`,
  );
const read = async (...args) => ok(await get(...args)).result;
const prepare = (path, { address }, args, more) =>
  stack.call(`/contracts/${path}`, { json: { from: address, args, ...more } });

/** Sends what the route prepared, and gives the events by the receipt route. */
async function transact(path, sender, args) {
  const { to, data, value, gas } = ok(await prepare(path, sender, args));
  const { transactionHash } = await chain.send(sender, {
    to,
    data,
    value: toHex(BigInt(value)),
    gas: toHex(BigInt(gas)),
  });
  const { status, events } = ok(await get(`${path.split('/')[0]}/receipts/${transactionHash}`));
  assert.equal(status, 'success');
  return Object.fromEntries(events.map(({ name, args }) => [name, args]));
}

test('rep3: deploy, claim, upgrade and read back, through our routes alone', async () => {
  const founding = {
    name: 'Club',
    symbol: 'CLUB',
    approvers: [operator.address],
    beacon: beacon.address,
    forwarder: zeroAddress,
  };
  const { ProxyDeployed } = await transact('manager/deployREP3TokenProxy', operator, founding);
  assert.deepEqual(ProxyDeployed, { community, name: keccak256(toHex('Club')) });

  const { voucher } = ok(await stack.callWithKey('/vouchers/members', { json: { to: [alice.address] } }));
  assertProblem(await prepare('club/claimMembership', operator, { voucher, index: 0 }), 422, 'reverted');
  const { Claim, Transfer } = await transact('club/claimMembership', alice, { voucher, index: 0 });
  assert.deepEqual([Claim, Transfer.to], [{ level: 1, category: 2, tokenId: '0' }, alice.address]);

  const { Upgrade } = await transact('club/upgradeMembership', operator, {
    tokenId: 0,
    level: 3,
    category: 4,
    tokenUri: 'second',
  });
  assert.deepEqual(Upgrade, { level: 3, category: 4, tokenId: '0' });
  const state = [
    read('club/ownerOf', { tokenId: 0 }),
    read('club/dataSlot', { tokenId: 0, slot: 1 }),
    read('club/tokenURI', { tokenId: 0 }),
    read('club/getVoucherNonce', { memberTokenId: 0, from: operator.address }),
  ];
  assert.deepEqual(await Promise.all(state), [
    { owner: alice.address },
    { value: 3 },
    { uri: 'http://arweave.net/second' },
    { nonce: 1 },
  ]);
});

test("rep3's signatures are those of its published ABIs", () => {
  for (const [kind, path] of [
    ['rep3', 'proxy/pocpProxy'],
    ['rep3-manager', 'manager/Manager'],
  ]) {
    const shape = (item) =>
      `${toFunctionSignature(item)} ${item.inputs.map((it) => Boolean(it.indexed))} ${item.outputs?.map((it) => it.type)}`;
    const published = rep3(path)
      .abi.filter((item) => item.name)
      .map(shape);
    for (const item of kinds[kind]) assert.ok(published.includes(shape(item)), item.name);
  }
});

describe('calldata and decoding equal viem', () => {
  let seed = 0;
  /** A value of a type, as our JSON writes it. viem takes the same. */
  function sample({ type, components }) {
    seed += 1;
    if (type.endsWith('[]')) return [0, 1].map(() => sample({ type: type.slice(0, -2), components }));
    if (type === 'tuple') return samples(components);
    const [, kind, size] = type.match(/^([a-z]+)(\d*)$/);
    const bytes = (length) => concat([keccak256(toHex(seed)), zeroHash]).slice(0, 2 + 2 * length);
    if (kind === 'uint') return size <= 32 ? seed % 256 : String(BigInt(bytes(size / 8)));
    return {
      int: `-${seed}`,
      address: getAddress(bytes(20)),
      bool: seed % 2 === 0,
      string: `Zoë & ${seed}`,
      bytes: bytes(Number(size) || 33),
    }[kind];
  }
  const samples = (params) => Object.fromEntries(params.map((param) => [param.name, sample(param)]));
  const answerWith = (result) =>
    (chain.fault = (batch) => ({
      json: batch.map(({ id, method }) => ({ id, result: method === 'eth_chainId' ? '0x14a34' : result })),
    }));

  test('every kind is covered', () => assert.equal(Object.keys(kinds).length, 16));
  for (const [kind, abi] of Object.entries(kinds)) {
    test(kind, async () => {
      const listed = ok(await get(kind)).methods.map((it) => it.signature);
      for (const item of abi.filter(({ type }) => type === 'function')) {
        assert.ok(listed.includes(toFunctionSignature(item)));
        const args = samples(item.inputs);
        const data = encodeFunctionData({ abi: [item], args: Object.values(args) });
        if (!['view', 'pure'].includes(item.stateMutability)) {
          const prepared = ok(await prepare(`${kind}/${item.name}`, alice, args, { simulate: false }));
          assert.deepEqual(prepared, { chainId: 84532, to: NOWHERE, data, value: '0', from: alice.address });
          continue;
        }
        const result = samples(item.outputs);
        answerWith(encodeAbiParameters(item.outputs, Object.values(result)));
        assert.deepEqual(await read(`${kind}/${item.name}`, args), result);
        assert.equal(chain.requests.at(-1).find(({ method }) => method === 'eth_call').params[0].data, data);
      }
      for (const item of abi.filter(({ type, name }) => type === 'event' && name !== 'ProxyDeployed')) {
        const [args, plain] = [samples(item.inputs), item.inputs.filter((it) => !it.indexed)];
        const log = {
          address: NOWHERE,
          topics: encodeEventTopics({ abi: [item], args }),
          data: encodeAbiParameters(
            plain,
            plain.map(({ name }) => args[name]),
          ),
        };
        answerWith({
          transactionHash: zeroHash,
          status: '0x1',
          blockNumber: '0x1',
          logs: [{ ...log, address: alice.address }, log],
        });
        assert.deepEqual(ok(await get(`${kind}/receipts/${zeroHash}`)).events, [{ name: item.name, args }]);
      }
    });
  }

  test('role token ids and claims are worked out without the chain', async () => {
    chain.fault = () => 'hang up';
    const { tokenId } = await read('intercoin-community-v2/roleTokenId', { role: 3, account: alice.address });
    assert.equal(BigInt(tokenId), (3n << 160n) + BigInt(alice.address));
    const reward = { claimInterface: '0x731133e9', rewardToken: NOWHERE, rewardTokenId: 7 };
    const integrity = keccak256(encodePacked(['address', 'uint256', 'bytes4'], [NOWHERE, 7n, '0x731133e9']));
    const encode = (types, ...values) => encodeAbiParameters(parseAbiParameters(types), values);
    assert.deepEqual(await read('le7el-erc721-holder/prepareOffchainClaim', { ...reward, nftId: 9 }), {
      claim: encode('bytes32, bytes', integrity, encode('uint256', 9n)),
    });
    const ticket = { user: alice.address, amount: 5, claimedAmount: 6, nonce: 2, ticketSignature: '0x1234' };
    const inner = encode('address, uint256, uint256, uint32, bytes', ...Object.values(ticket));
    assert.deepEqual(await read('le7el-tickets/prepareOffchainClaim', { ...reward, ...ticket }), {
      claim: encode('bytes32, bytes', integrity, inner),
    });
  });
});

test('a prepared call has the simulated result and a fifth more gas than the estimate', async () => {
  const { gas, result, value } = ok(await prepare('own/sign', alice, ['hello'], { value: '5' }));
  const estimate = await chain.client.estimateContractGas({
    ...club,
    functionName: 'sign',
    args: ['hello'],
    account: alice.address,
    value: 5n,
  });
  assert.deepEqual([BigInt(gas), result, value], [estimate + estimate / 5n, { count: '1' }, '5']);
  assert.deepEqual(await read(`own/${encodeURIComponent('divide(uint256)')}`, { by: 4 }), { 0: '25' });
});

test('each failure has its own error', async () => {
  assertProblem(await get('nobody'), 404, 'unknown_contract');
  assertProblem(await get('own/steal'), 404, 'unknown_method', /`steal`/);
  assertProblem(await get('own/sign', { note: 'x' }), 405, 'method_not_allowed');
  assertProblem(await prepare('own/divide', alice, [1]), 405, 'method_not_allowed');
  assertProblem(await get('own/divide', { by: '1.5' }), 400, 'bad_field', /args\.by/);
  assertProblem(await get('own/divide', { by: 1, and: 2 }), 400, 'bad_field', /`and`/);
  assertProblem(
    await prepare('own/grantRoles', alice, { accounts: [NOWHERE], roles: [256] }),
    400,
    'bad_field',
    /args\.roles\[0\]/,
  );
  assertProblem(
    await prepare('own/grantRoles', alice, [[], []], { value: 1 }),
    400,
    'bad_field',
    /not payable/,
  );
  assertProblem(await prepare('own/sign', alice, ['x'], { valeu: 1 }), 400, 'bad_field', /valeu/);
  assertProblem(await prepare('own/sign', alice, ['']), 422, 'reverted', /say something/);
  assertProblem(await prepare('own/sign', newAccount(), ['x'], { value: 5 }), 422, 'reverted', /cannot pay/);
  assertProblem(await get('own/divide', { by: 0 }), 422, 'reverted', /division/);
  assert.deepEqual((await prepare('own/sign', alice, ['darn'])).json.error, {
    name: 'Rude',
    args: { note: 'darn', length: '4' },
  });
  assertProblem(await get('rep3/name'), 502, 'empty_reply');
  assertProblem(await prepare('rep3/addApprover', alice, [NOWHERE]), 502, 'empty_reply');
  assertProblem(await get(`own/receipts/${zeroHash}`), 404, 'not_found');
  chain.fault = () => 'hang up';
  assertProblem(await get('own/divide', { by: 1 }), 503, 'chain_unavailable');
});

test('a contract can require an API key, and cap gas', async () => {
  const json = { from: alice.address, args: ['hello'] };
  assertProblem(await stack.call('/contracts/guarded/sign', { json }), 401, 'bad_api_key');
  assertProblem(
    await stack.callWithKey('/contracts/guarded/sign', { json, key: await stack.createKey('contract:own') }),
    403,
    'out_of_scope',
  );
  assertProblem(await stack.callWithKey('/contracts/guarded/sign', { json }), 422, 'above_ceiling');
});

test("the subgraph: rep3's queries, paged; the operator's; and any other for an API key", async () => {
  assert.equal(ok(await get('club/subgraph/community', { hash: '0xAB' })).community.name, 'Club');
  assert.equal(ok(await get('club/subgraph/membership', { hash: '0x1001' })).membership.id, '0x1001');
  assertProblem(await get('club/subgraph/membership', { hash: '0x1' }), 404, 'not_found');
  const first = (await stack.sendSaved('subgraph-named')).json;
  const second = ok(await get('club/subgraph/memberships', { claimer: alice.address, cursor: first.next }));
  assert.deepEqual([first.memberships.length, second.memberships.length, second.next], [100, 50, null]);
  assert.deepEqual(ok(await get('club/subgraph/named', { hash: '0xab' })).data, { daos: [{ name: 'Club' }] });

  const json = { query: '{ nothing }' };
  assertProblem(await stack.call('/contracts/club/subgraph', { json }), 401, 'bad_api_key');
  assert.match((await stack.callWithKey('/contracts/club/subgraph', { json })).json.reason, /nothing/);
  assert.equal(
    (await stack.sendSaved('subgraph-custom', { API_KEY: stack.apiKey })).json.data.daos.length,
    1,
  );
});
