// Each format from the route to a contract: the real one where npm has it, else a verifier of ours.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { keccak256, maxUint256, recoverMessageAddress, verifyTypedData, zeroAddress } from 'viem';
import { USDC, accounts, startChain } from './support/chain.mjs';
import { assertProblem, ok } from './support/client.mjs';
import { serve, times } from './support/process.mjs';
import { compile } from './support/solidity.mjs';
import { Stack } from './support/stack.mjs';

const [signer, alice, bob] = accounts;
const at = {};
let stack, chain, endpoint;

before(async () => {
  const token = (kind) => `@thirdweb-dev/contracts/prebuilts/token/TokenERC${kind}.sol`;
  const code = { ...(await compile('Verifiers.sol')), ...(await compile(...[20, 721, 1155].map(token))) };
  chain = await startChain();
  at.usdc = await chain.deployUsdc();
  at.rep3 = await chain.deployRep3(signer);
  for (const kind of [20, 721, 1155]) {
    at[kind] = await chain.clone(await chain.deploy(code[`TokenERC${kind}`]));
    const fees = kind === 20 ? [signer.address, 0] : [signer.address, 0, 0, signer.address];
    await at[kind].write('initialize', signer.address, 'Gold Coin', 'GOLD', '', [], signer.address, ...fees);
  }
  for (const [name, ...args] of [
    ['Tickets'],
    ['InvitesV1'],
    ['InvitesV2'],
    ['Passes'],
    ['Rounds', 0n],
    ['Rounds', 7n],
  ]) {
    at[name + args] = await chain.deploy(code[name], ...args);
  }
  endpoint = await serve((request) => (endpoint.requests.push(request), endpoint.answer ?? {}));
  endpoint.requests = [];

  const campaign = (format, contract, sets, fields, more = '', name = format) => `
    [campaigns.${name}]
    format = "${format}"
    ${contract ? `chain = "local"\ncontract = "${contract.address}"` : `endpoint = "${endpoint.url}/v1/events"`}
    signer = { secret = "signer" }
    caller_sets = ${JSON.stringify(sets.split(' '))}
    fields = { ${fields} }
    ${more}`;
  const invitee = 'recipient recipientName recipientSignature';
  stack = await Stack.start({
    secrets: { 'voucher/signer': signer.key },
    config: [
      chain.config,
      campaign('rep3-membership', at.rep3, 'to', 'levels = [1], categories = [1], tokenUris = "m,"'),
      campaign('rep3-badge', at.rep3, 'memberTokenIds type_ tokenUri', ''),
      campaign('thirdweb-erc721', at[721], 'to uri', 'price = "1000"', 'bounds.uri.prefix = "ipfs://"'),
      campaign(
        'thirdweb-erc1155',
        at[1155],
        'to quantity',
        `tokenId = "${maxUint256}", uri = "u", pricePerToken = 100, currency = "${USDC}"`,
      ),
      campaign(
        'thirdweb-erc20',
        at[20],
        'to quantity',
        'tokenName = "Gold Coin", price = 7',
        `supply = "${30n * 10n ** 18n}"`,
      ),
      campaign(
        'le7el-ticket',
        at.Tickets,
        'user amount',
        `claimInterface = "0x40c10f19", rewardToken = "${USDC}", distributor = "${at.Tickets.address}"`,
      ),
      campaign('le7el-event', undefined, 'user_id event payload', ''),
      campaign('rounds-erc721', at.Rounds0, 'wallet', 'roundId = 1, maxMint = 2, price = 5'),
      campaign('rounds-erc1155', at.Rounds7, 'wallet', 'roundId = 1, tokenId = 7, maxMint = 2, price = 5'),
      campaign('intercoin-invite-v1', at.InvitesV1, invitee, 'roles = ["members"]'),
      campaign(
        'intercoin-invite-v2',
        at.InvitesV2,
        invitee,
        `roles = ["members", "alumni"], inviteManager = "${at.InvitesV2.address}"`,
      ),
      campaign(
        'eip712',
        at.Passes,
        'holder seat',
        'price = 9',
        `
        [campaigns.eip712.eip712]
        domain = { name = "Passes", version = "2" }
        primary_type = "Pass"
        types.Seat = [{ name = "row", type = "string" }, { name = "numbers", type = "uint16[]" }]
        types.Pass = [
          { name = "holder", type = "address" }, { name = "seat", type = "Seat" }, { name = "price", type = "uint256" },
          { name = "deadline", type = "uint64" }, { name = "nonce", type = "uint256" },
        ]
        call = "redeem((address,(string,uint16[]),uint256,uint64,uint256) voucher, uint8 v, bytes32 r, bytes32 s)"
        wallet = "holder"
        value = "price"
        expiry = "deadline"
        nonce = "nonce"`,
      ),
    ].join('\n'),
  });
});
after(() => (endpoint.close(), Promise.all([chain.stop(), stack.stop()])));

const request = (campaign, json, options) => stack.callWithKey(`/vouchers/${campaign}`, { json, ...options });
const issue = async (...args) => ok(await request(...args));
const stateOf = async ({ campaign, id }) => ok(await stack.callWithKey(`/vouchers/${campaign}/${id}`)).state;

/** Redeems a voucher, sees its state follow, and sees the contract refuse it the second time. */
async function redeemOnce(wallet, voucher, states = ['issued', 'redeemed']) {
  const [steps, seen] = [voucher.transactions ?? [voucher.transaction], [await stateOf(voucher)]];
  if (voucher.approve) await chain.send(wallet, voucher.approve);
  for (const step of steps) await chain.send(wallet, step);
  assert.deepEqual([...seen, await stateOf(voucher)], states);
  await assert.rejects(chain.send(wallet, steps.at(-1)), /revert/);
}

test('rep3: a membership, then badges with nonces that the contract takes', async () => {
  await redeemOnce(alice, await issue('rep3-membership', { to: [alice.address] }));
  const badges = (count) =>
    issue('rep3-badge', {
      memberTokenIds: Array(count).fill(0),
      type_: Array(count).fill(2),
      tokenUri: 'b,'.repeat(count),
    });
  const [first, second] = [await badges(2), await badges(1)];
  assert.deepEqual([first.voucher.nonces, second.voucher.nonces], [[1, 1], [2]]);
  await redeemOnce(alice, first);
  await redeemOnce(alice, second);
  assert.equal(await at.rep3.read('totalSupply'), 4n);

  // As if the table had been restored from an older backup.
  await stack.alter('nonce', { nonce: { S: '0x0' } });
  assert.deepEqual((await badges(1)).voucher.nonces, [3]);
});

test('thirdweb ERC-721, for the native coin', async () => {
  await redeemOnce(bob, await issue('thirdweb-erc721', { to: alice.address, uri: 'ipfs://one' }));
  assert.deepEqual(
    [await at[721].read('ownerOf', 0n), await at[721].read('tokenURI', 0n)],
    [alice.address, 'ipfs://one'],
  );
  assertProblem(
    await request('thirdweb-erc721', { to: alice.address, uri: 'https://x' }),
    400,
    'bad_field',
    /begin with/,
  );
});

test('thirdweb ERC-1155, for USDC', async () => {
  await at.usdc.write('mint', alice.address, 300n);
  await redeemOnce(alice, await issue('thirdweb-erc1155', { to: alice.address, quantity: 3 }));
  assert.deepEqual(
    [await at[1155].read('balanceOf', alice.address, 0n), await at.usdc.read('balanceOf', alice.address)],
    [3n, 0n],
  );
});

test('thirdweb ERC-20, with a supply beyond 64 bits', async () => {
  const order = { to: alice.address, quantity: String(20n * 10n ** 18n) };
  await redeemOnce(alice, await issue('thirdweb-erc20', order));
  assert.equal(await at[20].read('balanceOf', alice.address), 20n * 10n ** 18n);
  assertProblem(
    await request('thirdweb-erc20', { ...order, quantity: String(10n ** 19n + 1n) }),
    409,
    'sold_out',
  );
  await issue('thirdweb-erc20', { ...order, quantity: String(10n ** 19n) });
});

test("a signer who loses the role makes a voucher's state say so, not 'redeemed'", async () => {
  const voucher = await issue('thirdweb-erc721', { to: alice.address, uri: 'ipfs://two' });
  const role = keccak256(Buffer.from('MINTER_ROLE'));
  await at[721].write('revokeRole', role, signer.address);
  assert.equal(await stateOf(voucher), 'signer_refused');
  await at[721].write('grantRole', role, signer.address);
});

test("LE7EL tickets follow the oracle's nonce and claimed total", async () => {
  const ticket = (amount) => issue('le7el-ticket', { user: alice.address, amount });
  const [first, rival] = [await ticket(100), await ticket(50)];
  await redeemOnce(alice, first);
  assert.equal(await stateOf(rival), 'superseded');
  const third = await ticket(5);
  assert.deepEqual([third.fields.claimedAmount, third.fields.nonce], ['100', 3]);
  await redeemOnce(alice, third);
});

test('an LE7EL event is posted as the very bytes that were signed, and again only if that failed', async () => {
  const event = { user_id: alice.address.toLowerCase(), event: 'Wön', payload: { z: 0.1 + 0.2, a: [1e-7] } };
  const send = () => request('le7el-event', event, { headers: { 'idempotency-key': 'match-1' } });
  endpoint.answer = { status: 503 };
  assertProblem(await send(), 502, 'upstream_failed', /same Idempotency-Key/);
  endpoint.answer = undefined;
  const [answer] = [ok(await send()), ok(await send())];
  const [failed, { body, headers }, ...more] = endpoint.requests;
  assert.deepEqual([failed.body, more, await stateOf(answer)], [body, [], 'delivered']);
  assert.equal(
    await recoverMessageAddress({ message: { raw: body }, signature: headers.authorization.slice(7) }),
    signer.address,
  );
  assert.deepEqual(
    [JSON.parse(body).payload, String(JSON.parse(body).nonce)],
    [event.payload, headers.nonce],
  );

  const nonces = (await times(30, () => issue('le7el-event', event))).map((it) => it.fields.nonce);
  assert.equal(new Set(nonces).size, 30);
});

for (const format of ['rounds-erc721', 'rounds-erc1155']) {
  test(format, async () => redeemOnce(alice, await issue(format, { wallet: alice.address })));
}

for (const [version, wallet, text] of [
  ['v1', alice, /^invite:0x\w{40}:members:n-\w{32}$/],
  ['v2', bob, /^invite:0x\w{40}:members,alumni:84532:\d{10}:n-\w{32}$/],
]) {
  test(`an Intercoin invite, ${version}`, async () => {
    const format = `intercoin-invite-${version}`;
    const [bare, other] = await times(2, () => issue(format, {}));
    assert.ok(bare.transaction === null && bare.signature !== other.signature);
    const invitee = {
      recipient: wallet.address,
      recipientName: 'Zoë',
      recipientSignature: await wallet.signMessage({ message: `${wallet.address}:Zoë` }),
    };
    assertProblem(
      await request(format, { ...invitee, recipientName: 'Zoe' }),
      400,
      'bad_field',
      /recipientSignature/,
    );
    await redeemOnce(signer, await issue(format, invitee));
    assert.match(await at[`Invites${version.toUpperCase()}`].read('invitedBy', wallet.address), text);
  });
}

test("eip712: the operator's own struct", async () => {
  const order = { holder: alice.address, seat: { numbers: [4, '5'], row: 'B' } };
  const [first, second] = [await issue('eip712', order), await issue('eip712', order)];
  assert.deepEqual([first.fields.nonce, second.fields.nonce], ['1', '2']);
  assert.ok(await verifyTypedData({ ...first.voucher, address: signer.address, signature: first.signature }));
  await redeemOnce(alice, first, ['issued', 'issued']);
  assertProblem(
    await request('eip712', { holder: zeroAddress, seat: { row: 'B', numbers: [70_000] } }),
    400,
    'bad_field',
    /`seat.numbers\[0\]`/,
  );
});

test('check asks each kind of contract about its signer', async () => {
  const { stdout } = await stack.cli('check', '--chain', 'local');
  const accepted = [...stdout.matchAll(/^(\S+): the contract accepts/gm)].map(([, name]) => name);
  assert.deepEqual(
    accepted,
    'le7el-ticket rep3-badge rep3-membership rounds-erc1155 rounds-erc721 thirdweb-erc1155 thirdweb-erc20 thirdweb-erc721'.split(
      ' ',
    ),
  );
  assert.match(stdout, /eip712: .* cannot be asked/);
});
