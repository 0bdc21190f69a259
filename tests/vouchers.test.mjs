// Campaigns: who may ask, what they may set, and that no nonce or token is given twice.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { zeroAddress } from 'viem';
import { faults } from './support/aws.mjs';
import { USDC, accounts, newAccount, startChain } from './support/chain.mjs';
import { assertProblem, ok } from './support/client.mjs';
import { eventually, scratchFile, tally, times } from './support/process.mjs';
import { compile } from './support/solidity.mjs';
import { Stack } from './support/stack.mjs';

const [signer, alice, bob, carol, dave] = accounts;
let stack, chain, community, phosphor, usdc;

before(async () => {
  chain = await startChain();
  community = await chain.deployRep3(signer);
  usdc = await chain.deployUsdc();
  phosphor = await chain.deploy((await compile('Verifiers.sol')).Phosphor);
  const mint = (name, more = '', { price = 0, currency = zeroAddress, contract = phosphor.address } = {}) => `
    [campaigns.${name}]
    format = "phosphor-mint"
    chain = "local"
    contract = "${contract}"
    signer = { secret = "signer" }
    caller_sets = ["minter", "quantity"]
    ${more}
    [campaigns.${name}.fields]
    netRecipient = "${carol.address}"
    initialRecipient = "${zeroAddress}"
    initialRecipientAmount = "0"
    price = "${price}"
    tokenId = 1
    currency = "${currency}"`;
  stack = await Stack.start({
    config: `${chain.config}
      [campaigns.members]
      format = "rep3-membership"
      chain = "local"
      contract = "${community.address}"
      signer = { secret = "signer" }
      caller_sets = ["to", "levels", "categories", "end", "tokenUris"]
      ${mint('free')}
      ${mint('native', '', { price: 10n ** 17n })}
      ${mint('token', '', { price: 2500, currency: USDC })}
      ${mint('hundred', 'supply = 100')}
      ${mint('three', 'supply = 3')}
      ${mint('rationed', 'per_wallet = 2')}
      ${mint('bounded', 'bounds.quantity = { min = 2, max = 5 }\nbounds.minter.one_of = ["' + dave.address.toLowerCase() + '"]')}
      ${mint('early', 'opens_at = 2999-01-01T00:00:00Z')}
      ${mint('late', 'closes_at = "2001-01-01T00:00:00+01:00"')}
      ${mint('brief', 'valid_for = "1s"')}
      ${mint('listed')}
      ${mint('estimated', 'estimate_gas = true')}
      ${mint('ceilinged', 'gas_ceiling = 21000')}
      ${mint('nowhere', '', { contract: dave.address })}`,
    secrets: { 'voucher/signer': signer.key },
  });
});
after(() => Promise.all([chain.stop(), stack.stop()]));

const issue = (campaign, json, options) => stack.callWithKey(`/vouchers/${campaign}`, { json, ...options });
const order = (minter = newAccount().address, quantity = 1) => ({ minter, quantity });
const membership = (changes) => ({
  to: [alice.address],
  levels: [3],
  categories: [4],
  tokenUris: 'a,',
  ...changes,
});

describe('rep3 membership', () => {
  test('the real contract redeems the returned transaction, once', async () => {
    const answer = ok(await issue('members', membership()));
    assert.deepEqual(answer.voucher, {
      data: [772],
      end: [],
      to: [alice.address],
      tokenUris: 'a,',
      signature: answer.signature,
    });
    await chain.send(alice, answer.transaction);
    assert.equal(await community.read('ownerOf', 0n), alice.address);
    assert.deepEqual(
      [await community.read('dataSlot', 0n, 1), await community.read('dataSlot', 0n, 0)].map(Number),
      [3, 4],
    );
    await assert.rejects(chain.send(alice, answer.transaction), /revert/);
  });

  test('each of several recipients gets their own transaction and level', async () => {
    const body = { to: [bob.address, carol.address], levels: [1, 2], categories: [0, 0], tokenUris: 'b,c,' };
    const { transactions } = ok(await issue('members', body));
    await chain.send(bob, transactions[0]);
    await chain.send(carol, transactions[1]);
    assert.match(await community.read('tokenURI', 2n), /\/c$/);
    assert.equal(Number(await community.read('dataSlot', 2n, 1)), 2);
  });

  test('what the contract would refuse or misread is refused first', async () => {
    const many = Array.from({ length: 26 }, () => newAccount().address);
    for (const [changes, detail] of [
      [{ to: many }, /`to` must have 1 to 25/],
      [{ to: [alice.address, alice.address.toLowerCase()] }, /`to` holds an address twice/],
      [{ levels: [256] }, /`levels\[0\]` does not fit a uint8/],
      [{ levels: [1, 2] }, /`levels` must have 1 item/],
      [{ end: [1] }, /`end`/],
      [{ tokenUris: 'a' }, /`tokenUris`/],
      [{ tokenUris: 'a,b,' }, /`tokenUris`/],
    ]) {
      assertProblem(await issue('members', membership(changes)), 400, 'bad_field', detail);
    }
  });
});

describe('Phosphor mint', () => {
  test('a priced voucher carries price times quantity as its value', async () => {
    const { transaction, voucher } = ok(await issue('native', order(alice.address, 3)));
    assert.deepEqual([transaction.value, voucher.quantity, voucher.token_id], ['300000000000000000', 3, '1']);
    await chain.send(alice, transaction);
    assert.equal(await phosphor.read('minted', alice.address), 3n);
    await assert.rejects(chain.send(alice, transaction), /nonce used/);
  });

  test('a price in a token comes with the exact approval', async () => {
    await usdc.write('mint', bob.address, 5000n);
    const { approve, transaction } = ok(await issue('token', order(bob.address, 2)));
    await chain.send(bob, approve);
    await chain.send(bob, transaction);
    assert.deepEqual(
      [
        await usdc.read('balanceOf', carol.address),
        await usdc.read('allowance', bob.address, phosphor.address),
      ],
      [5000n, 0n],
    );
  });

  test("the nonce rises above the contract's and across campaigns", async () => {
    const nonce = async (campaign, minter) => ok(await issue(campaign, order(minter))).fields.nonce;
    assert.equal(await nonce('free', signer.address), '1');
    await phosphor.write('cancelVoucher', 41n);
    assert.deepEqual(
      [await nonce('free', signer.address), await nonce('native', signer.address.toLowerCase())],
      ['42', '43'],
    );
    await phosphor.write('cancelVoucher', 2n ** 256n - 1n);
    assertProblem(await issue('free', order(signer.address)), 409, 'nonces_exhausted');
  });

  test('40 requests at once for one minter get nonces 1 to 40', async () => {
    const body = order();
    const nonces = (await times(40, () => issue('free', body))).map((answer) => ok(answer).voucher.nonce);
    assert.deepEqual(
      nonces.sort((a, b) => a - b),
      Array.from({ length: 40 }, (_, index) => index + 1),
    );
    assert.ok(stack.pools['voucher-sign'].instances.length >= 2);
  });

  test('an uncontended voucher costs two DynamoDB round trips and one to the chain', async () => {
    const earlier = chain.requests.length;
    assert.deepEqual(await stack.tableCalls(() => issue('rationed', order())), [
      'BatchGetItem',
      'TransactWriteItems',
    ]);
    assert.equal(chain.requests.length, earlier + 1);
  });

  test('without the contract’s nonce nothing is signed', async (t) => {
    assertProblem(await issue('nowhere', order()), 500, 'misconfigured', /`contract`/);
    chain.fault = () => ({ status: 502 });
    t.after(() => (chain.fault = undefined));
    assertProblem(await issue('free', order()), 503, 'chain_unavailable');
  });
});

describe('caps', () => {
  test('200 requests for a supply of 100 give 100 vouchers, through conflicts and lost replies', async (t) => {
    let seen = 0;
    const unlucky = (call, pass) => ([faults.conflict, faults.lostReply][seen++ % 7] ?? pass)(call, pass);
    t.after(stack.aws.inject('TransactWriteItems', unlucky, Infinity));
    const minters = Array.from({ length: 20 }, () => newAccount().address);
    const answers = await times(200, (index) => issue('hundred', order(minters[index % 20])));
    assert.deepEqual(tally(answers.map((answer) => answer.json.code ?? answer.status)), {
      200: 100,
      sold_out: 100,
    });
    const given = answers
      .filter((answer) => answer.status === 200)
      .map(({ json: { fields } }) => fields.minter + fields.nonce);
    assert.equal(new Set(given).size, 100);
    assert.equal((await stack.items('voucher')).filter((item) => item.campaign?.S === 'hundred').length, 100);
  });

  test('per_wallet counts tokens, and a refusal uses no nonce', async () => {
    const { address } = newAccount();
    ok(await issue('rationed', order(address)));
    assertProblem(await issue('rationed', order(address.toLowerCase(), 2)), 409, 'wallet_limit');
    assert.equal(ok(await issue('rationed', order(address))).fields.nonce, '2');
  });

  test('an Idempotency-Key gives one voucher for one body, and uses supply once', async () => {
    const [body, headers] = [order(undefined, 2), { 'idempotency-key': 'order-7' }];
    const answers = await times(10, () => issue('three', body, { headers }));
    answers.push(await issue('three', { quantity: '0x2', minter: body.minter.toLowerCase() }, { headers }));
    assert.deepEqual(tally(answers.map((answer) => answer.text)), { [JSON.stringify(ok(answers[0]))]: 11 });
    assertProblem(await issue('three', order(), { headers }), 422, 'idempotency_key_reused');
    ok(await issue('three', order()));
    assertProblem(await issue('three', order()), 409, 'sold_out');
  });
});

describe('API keys', () => {
  test('a key is scoped, stored only as a hash, and dead once revoked', async () => {
    const key = await stack.createKey('campaign:free');
    const [, id, secret] = key.split('_');
    ok(await issue('free', order(), { key }));
    assertProblem(await issue('native', order(), { key }), 403, 'out_of_scope', /campaign:native/);
    assert.ok(!JSON.stringify(await stack.items()).includes(secret));
    assert.match((await stack.cli('key', 'list')).stdout, new RegExp(`${id} .* active .* campaign:free`));

    assert.equal((await stack.cli('key', 'revoke', id)).code, 0);
    assertProblem(await issue('free', order(), { key }), 401, 'bad_api_key');
    assert.match((await stack.cli('key', 'list')).stdout, new RegExp(`${id} .* revoked`));
    assert.match((await stack.cli('key', 'revoke', 'ffffffffffff')).stderr, /no key has that id/);
  });

  test('a caller without a good key learns nothing and costs no call to the chain', async () => {
    const earlier = chain.requests.length;
    for (const key of ['', 'junk', `${stack.apiKey.slice(0, 16)}guess`]) {
      assertProblem(await issue('free', order(), { key }), 401, 'bad_api_key');
      assertProblem(await issue('free', { price: 1 }, { key }), 401, 'bad_api_key');
    }
    assert.equal(chain.requests.length, earlier);
  });
});

test('bad input names its cause and writes nothing', async () => {
  const post = (body) => stack.callWithKey('/vouchers/free', { body });
  const calls = await stack.tableCalls(async () => {
    assertProblem(await post('{"minter": '), 400, 'bad_json', /line 1 column 11/);
    assertProblem(await post('[]'), 400, 'bad_json', /object/);
    assertProblem(await post(`{"minter": "${'x'.repeat(70_000)}"}`), 413, 'too_large');
    assertProblem(await issue('free', { quantity: 1 }), 400, 'bad_field', /`minter` is missing/);
    assertProblem(await issue('free', order(7)), 400, 'bad_field', /`minter` must be an address/);
    assertProblem(
      await issue('free', order(alice.address.replace('C5', 'c5'))),
      400,
      'bad_field',
      /checksum/,
    );
    for (const quantity of [0, 1.5, -1, 2 ** 53, '1,000']) {
      assertProblem(await issue('free', order(undefined, quantity)), 400, 'bad_field', /`quantity`/);
    }
    for (const field of ['price', 'nonce', 'contract']) {
      assertProblem(await issue('free', { ...order(), [field]: 1 }), 400, 'bad_field', /may not be set/);
    }
    assertProblem(await issue('nothing', order()), 404, 'unknown_campaign', /`nothing`/);
  });
  assert.deepEqual([...new Set(calls)], ['BatchGetItem']);
});

describe('what a campaign allows', () => {
  test("bounds hold a caller's fields", async () => {
    ok(await issue('bounded', order(dave.address, 5)));
    assertProblem(
      await issue('bounded', order(dave.address, 1)),
      400,
      'bad_field',
      /`quantity` must be at least 2/,
    );
    assertProblem(
      await issue('bounded', order(dave.address, '0x6')),
      400,
      'bad_field',
      /`quantity` must be at most 5/,
    );
    assertProblem(
      await issue('bounded', order(alice.address, 2)),
      400,
      'bad_field',
      /`minter` must be one of/,
    );
  });

  test('nothing is issued before it opens or after it closes', async () => {
    assertProblem(await issue('early', order()), 409, 'not_open', /opens at 2999-01-01T00:00:00Z/);
    assertProblem(await issue('late', order()), 409, 'not_open', /closed at 2000-12-31T23:00:00Z/);
  });

  test('gas is estimated with a fifth to spare, and above the ceiling there is no transaction', async () => {
    const { gas, transaction } = ok(await issue('estimated', order(dave.address)));
    const estimate = BigInt(await chain.client.request({ method: 'eth_estimateGas', params: [transaction] }));
    assert.deepEqual(gas, { limit: String(estimate + estimate / 5n) });
    const over = ok(await issue('ceilinged', order(dave.address)));
    assert.deepEqual([over.gas.error, over.transaction], ['above_ceiling', null]);
  });
});

describe('reading vouchers', () => {
  const get = async (path, options) => ok(await stack.callWithKey(`/vouchers${path}`, options));

  test('a voucher is issued, then redeemed, superseded or expired', async () => {
    const vouchers = [];
    for (let count = 0; count < 3; count++) vouchers.push(ok(await issue('free', order(carol.address))));
    assert.deepEqual(await get(`/free/${vouchers[0].id}`), { ...vouchers[0], state: 'issued' });
    await chain.send(carol, vouchers[1].transaction);
    const states = await Promise.all(vouchers.map(async ({ id }) => (await get(`/free/${id}`)).state));
    assert.deepEqual(states, ['superseded', 'redeemed', 'issued']);

    const { id } = ok(await issue('brief', order()));
    await eventually(async () => (await get(`/brief/${id}`)).state === 'expired');
    assertProblem(await stack.callWithKey(`/vouchers/free/${id}`), 404, 'not_found');
    assertProblem(
      await stack.callWithKey(`/vouchers/brief/${id}`, { key: await stack.createKey('campaign:free') }),
      403,
      'out_of_scope',
    );
  });

  test('lists go by campaign or wallet, newest first, in pages, and export the same', async () => {
    const [{ address }, ids] = [newAccount(), []];
    for (let count = 0; count < 5; count++) ids.unshift(ok(await issue('listed', order(address))).id);
    const second = ok(await issue('members', membership({ to: [newAccount().address, address] }))).id;
    const pages = [await get('/listed?limit=2')];
    while (pages.at(-1).next) pages.push(await get(`/listed?limit=2&cursor=${pages.at(-1).next}`));
    const idsOf = (page) => page.vouchers.map((voucher) => voucher.id);
    assert.deepEqual(pages.map(idsOf), [ids.slice(0, 2), ids.slice(2, 4), ids.slice(4)]);
    assert.deepEqual(idsOf(await get(`?wallet=${address.toLowerCase()}`)), [second, ...ids]);

    const key = await stack.createKey('campaign:members');
    assert.deepEqual(idsOf(await get(`/members?wallet=${address}`, { key })), [second]);
    assertProblem(await stack.callWithKey(`/vouchers?wallet=${address}`, { key }), 403, 'out_of_scope');
    assertProblem(await stack.callWithKey('/vouchers/listed?cursor=junk'), 400, 'bad_field', /cursor/);

    const [header, ...rows] = (await stack.cli('vouchers', 'export', '--campaign', 'listed')).stdout
      .trim()
      .split('\n');
    assert.deepEqual([header.split(',')[0], ...rows.map((row) => row.split(',')[0])], ['id', ...ids]);
  });
});

test('check tells whether each contract accepts its signer', async () => {
  const check = (key) =>
    stack.cli('check', '--chain', 'local', '--secrets', scratchFile('secrets.json', { signer: key }));
  const [right, wrong] = [await check(signer.key), await check(alice.key)];
  for (const campaign of ['members', 'free']) {
    assert.ok(right.stdout.includes(`${campaign}: the contract accepts ${signer.address}`), right.stdout);
    assert.ok(wrong.stdout.includes(`${campaign}: the contract does NOT accept ${alice.address}`));
  }
  assert.deepEqual(
    [right.code, right.stderr],
    [1, 'error: 1 campaign(s) would give vouchers that cannot be redeemed\n'],
  );
  assert.match(right.stdout, /nowhere: the contract does NOT accept/);
  assert.equal((await stack.cli('check')).code, 0);
  assert.equal((await stack.cli('check', '--chain', 'local')).stdout, right.stdout);
});
