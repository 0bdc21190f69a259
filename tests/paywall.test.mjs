// The paywall, and our client, each against the official packages.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { after, before, beforeEach, describe, test } from 'node:test';
import { HTTPFacilitatorClient } from '@x402/core/server';
import { ExactEvmScheme as ClientScheme } from '@x402/evm/exact/client';
import { ExactEvmScheme as ServerScheme } from '@x402/evm/exact/server';
import { paymentMiddleware, x402ResourceServer } from '@x402/express';
import { wrapFetchWithPaymentFromConfig } from '@x402/fetch';
import express from 'express';
import { jwtVerify } from 'jose';
import { createWalletClient, http } from 'viem';
import { wrapFetchWithPayment as wrapV1 } from 'x402-fetch';
import { accounts } from './support/chain.mjs';
import { assertProblem, call } from './support/client.mjs';
import { PAYEE, fromHeader, now, payment, requirements, startMarket, toHeader } from './support/payments.mjs';
import { binary, cli, eventually, gate, listen, run, serve, tally, times } from './support/process.mjs';
import { Stack } from './support/stack.mjs';

const PROOF_KEY = 'a key that the upstream also has';
const OTHER_PAYEE = accounts[3].address;
let stack, chain, upstream, payer;

before(async () => {
  chain = await startMarket();
  upstream = await serve(
    (request) => (
      upstream.runs.push(request),
      upstream.answer?.(request) ?? { json: { goods: request.target } }
    ),
  );
  const route = (name, more = '') =>
    `[paid.${name}]\nurl = "${upstream.url}/v1"\nprice = "$0.01"\nchain = "local"\npay_to = "${PAYEE}"\n${more}`;
  stack = await Stack.start({
    config: `${chain.config}
      [x402]
      chains = ["local"]
      pay_to = ["${PAYEE}", "${OTHER_PAYEE}"]
      relayer = { secret = "relayer" }
      wait_for_receipt = "5s"
      ${route('report', 'key = { secret = "proof" }')}
      ${route('modern', `body_version = 2\noffers = [{ price = "0.07", pay_to = "${OTHER_PAYEE}" }]`)}
      ${route('upfront', 'settle_first = true')}
      ${route('hasty', 'timeout = "1s"\nreplay_for = "1s"')}`,
    secrets: { 'relayer/relayer': chain.relayer.key, 'paywall/proof': PROOF_KEY },
  });
});
beforeEach(async () => {
  Object.assign(upstream, { runs: [], answer: undefined });
  payer = await chain.newPayer();
});
after(() => (upstream.close(), Promise.all([chain.stop(), stack.stop()])));

const officialFetch = () =>
  wrapFetchWithPaymentFromConfig(fetch, {
    schemes: [{ network: 'eip155:84532', client: new ClientScheme(payer) }],
  });
const buy = (paid, path = 'report', options = {}) =>
  stack.call(`/paid/${path}`, {
    ...options,
    headers: { 'payment-signature': toHeader(paid), ...options.headers },
  });
const receiptOf = (answer) => fromHeader(answer.headers.get('payment-response'));
const challengeOf = (answer) => fromHeader(answer.headers.get('payment-required'));
const assertBought = async (runs, spent) =>
  assert.deepEqual([upstream.runs.length, await payer.spent()], [runs, spent]);
const isState =
  (name) =>
  ({ input }) =>
    input.Item?.state?.M.name.S === name;
const kill = async () => (await stack.pools.paywall.kill(), 'hang up');

describe('buyers', () => {
  test('@x402/fetch 2.27', async () => {
    const response = await officialFetch()(`${stack.url}/paid/report/2026?q=1`);
    assert.deepEqual([await response.json(), receiptOf(response).success], [{ goods: '/v1/2026?q=1' }, true]);
    assert.equal(response.headers.get('cache-control'), 'private, no-store');
    await assertBought(1, 10_000n);
  });

  test('x402-fetch 1.2', async () => {
    const wallet = createWalletClient({
      account: payer,
      chain: chain.client.chain,
      transport: http(chain.directUrl),
    });
    const response = await wrapV1(fetch, wallet)(`${stack.url}/paid/report`, { method: 'GET' });
    assert.deepEqual(
      [response.status, fromHeader(response.headers.get('x-payment-response')).network],
      [200, 'base-sepolia'],
    );
    await assertBought(1, 10_000n);
  });

  test('one that reads a version 2 body and pays in X-PAYMENT, here the second offer', async () => {
    const { json: challenge } = await stack.call('/paid/modern');
    assert.deepEqual(
      [challenge.x402Version, challenge.accepts.map((it) => it.amount)],
      [2, ['10000', '70000']],
    );
    const headers = { 'x-payment': toHeader(await payment(2, payer, challenge.accepts[1])) };
    assert.equal((await stack.call('/paid/modern', { headers })).status, 200);
    await assertBought(1, 70_000n);
    assert.equal(await chain.usdc.read('balanceOf', OTHER_PAYEE), 70_000n);
  });

  test('a page on any site', async () => {
    const asks = {
      origin: 'https://any.test',
      'access-control-request-method': 'GET',
      'access-control-request-headers': 'x-payment',
    };
    const preflight = await stack.call('/paid/report', { method: 'OPTIONS', headers: asks });
    assert.deepEqual(
      [preflight.status, preflight.headers.get('access-control-allow-headers')],
      [204, 'x-payment'],
    );
    assert.match(
      (await stack.call('/paid/report')).headers.get('access-control-expose-headers'),
      /payment-required/,
    );
    const { headers } = await buy(await payment(2, payer));
    assert.match(headers.get('access-control-expose-headers'), / payment-response, x-payment-response/);
    assert.deepEqual(
      [headers.get('access-control-allow-origin'), headers.get('access-control-allow-credentials')],
      ['*', null],
    );
  });
});

test('nothing reaches the upstream unpaid: no method, no spelling of the path, no bad payment', async () => {
  for (const method of ['GET', 'HEAD', 'POST', 'OPTIONS']) {
    for (const path of ['report', 'report/', 'report/a%2Fb', 'report/%zz', 'report//x']) {
      const { status, headers } = await stack.call(`/paid/${path}`, { method });
      assert.deepEqual([status, headers.get('cache-control')], [402, 'no-store'], `${method} ${path}`);
    }
  }
  assert.equal((await stack.call('/paid/%72eport')).status, 404);
  const error = async (paid) => challengeOf(await buy(paid)).error;
  assert.match(await error('junk'), /^invalid_payload/);
  assert.match(await error(await payment(2, payer, requirements(2, { amount: '1' }))), /value_mismatch/);
  assert.match(
    await error(await payment(2, payer, requirements(2, { payTo: OTHER_PAYEE }))),
    /recipient_mismatch/,
  );
  assert.match(await error(await payment(2, payer, requirements(2, { network: 'eip155:1' }))), /No matching/);
  assert.match(
    await error(await payment(2, payer, undefined, { signed: { validBefore: String(now() + 10) } })),
    /valid_before/,
  );
  await assertBought(0, 0n);
});

test('the upstream can verify that the request is ours, and who paid', async () => {
  await buy(await payment(2, payer), 'report/x', {
    body: 'order',
    headers: { 'countersign-payer': PAYEE, cookie: 'a=b' },
  });
  const [{ headers }] = upstream.runs;
  const { sub, amount, method, url, body_sha256 } = (
    await jwtVerify(headers['countersign-proof'], Buffer.from(PROOF_KEY))
  ).payload;
  assert.deepEqual([sub, amount, method, url], [payer.address, '10000', 'POST', `${upstream.url}/v1/x`]);
  assert.equal(body_sha256, createHash('sha256').update('order').digest('hex'));
  assert.deepEqual(
    [headers['countersign-payer'], headers['payment-signature'], headers.cookie],
    [payer.address, undefined, undefined],
  );
});

for (const route of ['report', 'upfront']) {
  test(`${route}: one payment sent 20 times at once is one run and one transfer`, async () => {
    const [paid, earlier, goods] = [await payment(2, payer), await chain.sent(), randomBytes(800_000)];
    upstream.answer = () => ({ body: goods });
    const settled = () =>
      eventually(() => buy(paid, route).then((answer) => answer.status !== 503 && answer));
    assert.deepEqual(
      tally((await times(20, settled)).map((it) => it.status === 200 && it.bytes.equals(goods))),
      { true: 20 },
    );
    await assertBought(1, 10_000n);
    assert.equal(await chain.sent(), earlier + 1);
  });
}

test('a payment buys nothing more: not another request, route, holder or the facilitator’s yes', async () => {
  const [paid, headers] = [await payment(2, payer), { 'idempotency-key': 'only the buyer knows' }];
  assert.equal((await buy(paid, 'report', { headers })).status, 200);
  for (const again of [
    buy(paid, 'report/other', { headers }),
    buy(paid, 'modern', { headers }),
    buy(paid, 'report'),
  ]) {
    assert.match(challengeOf(await again).error, /nonce_already_used/);
  }
  assert.equal(
    (
      await stack.call('/x402/settle', {
        json: { paymentPayload: paid, paymentRequirements: requirements(2) },
      })
    ).json.success,
    false,
  );
  await assertBought(1, 10_000n);
});

test('the answer is given again only for a while', async () => {
  const paid = await payment(2, payer);
  assert.equal((await buy(paid, 'hasty')).status, 200);
  await eventually(async () => (await buy(paid, 'hasty')).status === 402);
  await assertBought(1, 10_000n);
});

test('a failed upstream is not charged, and the same payment can try again', async () => {
  const paid = await payment(2, payer);
  upstream.answer = () => ({ status: 500, body: 'sorry' });
  assert.equal((await buy(paid)).text, 'sorry');
  await assertBought(1, 0n);
  upstream.answer = undefined;
  assert.equal((await buy(paid)).status, 200);
  await assertBought(2, 10_000n);
});

test('a silent upstream is not charged, and that payment buys no second run', async () => {
  const paid = await payment(2, payer);
  upstream.answer = () => gate();
  assertProblem(await buy(paid, 'hasty'), 504, 'upstream_timeout');
  assert.equal(challengeOf(await buy(paid, 'hasty')).error, 'payment_not_taken');
  await assertBought(1, 0n);
});

test('settling first: the upstream runs on money in hand, and a failed run is made again for free', async () => {
  const paid = await payment(2, payer);
  upstream.answer = async () => ({ status: 402, json: { spent: String(await payer.spent()) } });
  const failed = await buy(paid, 'upfront');
  assert.deepEqual([failed.status, failed.json.spent, receiptOf(failed).success], [502, '10000', true]);
  upstream.answer = undefined;
  assert.equal((await buy(paid, 'upfront')).status, 200);
  await assertBought(2, 10_000n);
});

test('a redirect within the route is not charged, so that following it buys the goods', async () => {
  upstream.answer = ({ target }) =>
    target === '/v1/docs' ? { status: 308, headers: { location: `${upstream.url}/v1/docs/` } } : undefined;
  assert.deepEqual(await (await officialFetch()(`${stack.url}/paid/report/docs`)).json(), {
    goods: '/v1/docs/',
  });
  await assertBought(2, 10_000n);
});

test('an unknown outcome is never a 402, and the goods come with the receipt', async (t) => {
  const paid = await payment(2, payer);
  await chain.holdBlocks(t);
  const pending = await buy(paid);
  assertProblem(pending, 503, 'settlement_pending');
  assert.deepEqual(
    [pending.headers.get('payment-required'), receiptOf(pending).transaction.length],
    [null, 66],
  );
  assertProblem(await buy(paid, 'report/other'), 409, 'payment_in_use');
  await chain.mine();
  assert.deepEqual((await buy(paid)).json, { goods: '/v1' });
  await assertBought(1, 10_000n);
});

test("when the payer's funds go during the run, the answer is withheld", async () => {
  await chain.client.setBalance({ address: payer.address, value: 10n ** 18n });
  upstream.answer = async () => {
    await chain.client.writeContract({
      ...chain.usdc,
      account: payer,
      functionName: 'transfer',
      args: [accounts[4].address, 1_000_000n],
    });
    return { body: 'the goods' };
  };
  const answer = await buy(await payment(2, payer));
  assert.deepEqual(
    [answer.status, receiptOf(answer).errorReason],
    [402, 'invalid_exact_evm_insufficient_balance'],
  );
  assert.doesNotMatch(answer.text, /goods/);
});

test('an instance that dies after the claim charges nothing and runs nothing twice', async () => {
  const paid = await payment(2, payer);
  stack.aws.inject(isState('held'), (it, pass) => pass().then(kill));
  assert.equal((await buy(paid)).status, 500);
  const held = (await stack.items('payment')).find((Item) => isState('held')({ input: { Item } }));
  await stack.put({ ...held, state: { M: { ...held.state.M, until: { N: '1' } } } });
  assert.equal(challengeOf(await buy(paid)).error, 'payment_not_taken');
  await assertBought(0, 0n);
});

test('an instance that dies after the run: the sweep settles, and the buyer gets the answer without paying again', async () => {
  const paid = await payment(2, payer);
  stack.aws.inject(isState('due'), (it, pass) => pass().then(kill));
  assert.equal((await buy(paid)).status, 500);
  await eventually(async () => (await stack.invoke('sweep', {})).open === 0);
  await assertBought(1, 10_000n);
  assert.deepEqual((await buy(paid)).json, { goods: '/v1' });
  await assertBought(1, 10_000n);
});

describe('with @x402/express selling through our facilitator', () => {
  let seller;
  before(async () => {
    const server = new x402ResourceServer(new HTTPFacilitatorClient({ url: `${stack.url}/x402` })).register(
      'eip155:84532',
      new ServerScheme(),
    );
    const accepts = { scheme: 'exact', price: '$0.02', network: 'eip155:84532', payTo: PAYEE };
    seller = await listen(
      express()
        .use(paymentMiddleware({ 'GET /weather': { accepts } }, server))
        .get('/weather', (request, response) => response.send('sunny')),
    );
  });
  after(() => seller.close());

  test('@x402/fetch buys', async () => {
    assert.deepEqual(
      [await (await officialFetch()(`${seller.url}/weather`)).text(), await payer.spent()],
      ['sunny', 20_000n],
    );
  });

  test('our client buys', async () => {
    const { stdout, stderr } = await cli(['pay', `${seller.url}/weather`], {
      COUNTERSIGN_SIGNING_KEY: payer.key,
    });
    assert.deepEqual([stdout, await payer.spent()], ['sunny', 20_000n], stderr);
    assert.match(stderr, /^Paid: .*"success":true/);
  });

  test('one payment sent ten times gets the goods once', async () => {
    const [offer] = challengeOf(await call(`${seller.url}/weather`)).accepts;
    const extensions = { 'payment-identifier': { info: { id: 'the_same_id_every_time' } } };
    const headers = { 'payment-signature': toHeader({ ...(await payment(2, payer, offer)), extensions }) };
    assert.deepEqual(
      tally((await times(10, () => call(`${seller.url}/weather`, { headers }))).map((it) => it.status)),
      { 200: 1, 402: 9 },
    );
  });
});

describe('our client', () => {
  const pay = (url, ...flags) => cli(['pay', url, ...flags], { COUNTERSIGN_SIGNING_KEY: payer.key });
  const challenge = (version, changes) => ({
    status: 402,
    json: { x402Version: version, error: 'no', accepts: [requirements(version, changes)] },
  });
  const paymentsSeen = () => upstream.runs.map(({ headers }) => headers['x-payment']).filter(Boolean);

  test('buys from our paywall, with a method, a header and a body', async () => {
    const { stdout } = await pay(
      `${stack.url}/paid/report/x`,
      '-X',
      'PUT',
      '-H',
      'Content-Type: text/plain',
      '-d',
      'hello',
    );
    assert.deepEqual(
      [JSON.parse(stdout).goods, upstream.runs[0].method, upstream.runs[0].body.toString()],
      ['/v1/x', 'PUT', 'hello'],
    );
    await assertBought(1, 10_000n);
  });

  for (const version of [1, 2]) {
    test(`pays a version ${version} challenge in a body, and sends the same payment while the outcome is unknown`, async () => {
      const script = [challenge(version), 'hang up', { status: 503 }, { body: 'goods' }];
      upstream.answer = () => script.shift();
      assert.equal((await pay(upstream.url)).stdout, 'goods');
      const [header, ...others] = new Set(paymentsSeen());
      const verdict = await stack.call('/x402/verify', {
        json: { paymentPayload: fromHeader(header), paymentRequirements: requirements(version) },
      });
      assert.deepEqual([others, verdict.json.isValid], [[], true]);
    });
  }

  const pendingReceipt = {
    'payment-response': toHeader({ success: false, errorReason: 'settlement_pending' }),
  };
  for (const [code, signatures, answer] of [
    ['SPENDING_CAP_EXCEEDED', 0, challenge(2, { amount: '100001' })],
    ['NO_ACCEPTABLE_PAYMENT', 0, challenge(2, { asset: PAYEE })],
    ['INVALID_402_RESPONSE', 0, { status: 402, body: 'pay up' }],
    ['PAYMENT_FAILED', 1, challenge(2)],
    ['OUTCOME_UNKNOWN', 1, { ...challenge(2), headers: pendingReceipt }],
  ]) {
    test(code, async () => {
      upstream.answer = () => answer;
      assert.match((await pay(upstream.url)).stderr, new RegExp(`^error: ${code}`));
      assert.equal(new Set(paymentsSeen()).size, signatures);
    });
  }

  test('a seller that takes the payment and never answers leaves the outcome unknown', async () => {
    const script = [challenge(2)];
    upstream.answer = () => script.shift() ?? 'hang up';
    assert.match((await pay(upstream.url)).stderr, /^error: OUTCOME_UNKNOWN.*do not pay again/);
    assert.equal(new Set(paymentsSeen()).size, 1);
  });

  test('as a library: hooks, a selector, retries, a cap over several requests, a timeout', async () => {
    const agent = async (...urls) =>
      (await run(binary('examples/paying_agent'), urls, { KEY: payer.key })).stdout.trim().split('\n');
    assert.deepEqual(await agent(...Array(3).fill(`${stack.url}/paid/modern`)), [
      ...['2 offers', 'paid: true', '200 OK', '2 offers', 'paid: true', '200 OK'],
      ...['2 offers', 'failed: SPENDING_CAP_EXCEEDED'],
    ]);
    await assertBought(2, 20_000n);
    upstream.answer = ({ target }) => (target === '/silent' ? gate() : challenge(2, { amount: '1' }));
    assert.deepEqual(await agent(upstream.url, `${upstream.url}/silent`), [
      '1 offers',
      '1 offers',
      'failed: MAX_RETRIES_EXCEEDED',
      'failed: TIMEOUT',
    ]);
  });
});
