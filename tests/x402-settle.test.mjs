// Settlement is exactly-once across instances, whatever dies and whatever the node says.
import assert from 'node:assert/strict';
import { after, afterEach, before, describe, test } from 'node:test';
import { HTTPFacilitatorClient } from '@x402/core/server';
import { parseTransaction, serializeErc6492Signature, toHex } from 'viem';
import { faults } from './support/aws.mjs';
import { USDC, accounts, circle, newAccount } from './support/chain.mjs';
import { assertProblem, ok } from './support/client.mjs';
import { PAYEE, now, payment, requirements, startMarket } from './support/payments.mjs';
import { eventually, relay, tally, times } from './support/process.mjs';
import { Stack } from './support/stack.mjs';

const USED = 'invalid_exact_evm_nonce_already_used';
let stack, chain;

before(async () => {
  chain = await startMarket();
  stack = await Stack.start({
    config: `${chain.config}
      max_fee_per_gas = "100000000000"
      [x402]
      chains = ["local"]
      pay_to = ["${PAYEE}"]
      relayer = { secret = "relayer" }
      wait_for_receipt = "3s"`,
    secrets: { 'relayer/relayer': chain.relayer.key },
  });
});
afterEach(() => (chain.fault = undefined));
after(() => Promise.all([chain.stop(), stack.stop()]));

const body = (paymentPayload) => ({
  paymentPayload,
  paymentRequirements: requirements(paymentPayload.x402Version),
});
const post = (paid, headers) => stack.call('/x402/settle', { json: body(paid), headers });
const settle = async (...args) => ok(await post(...args));
const outcome = (answer) => answer.errorReason ?? 'success';
const sweep = () => stack.invoke('sweep', {});
const sends = (batch) => batch.some((query) => query.method === 'eth_sendRawTransaction');

/** Repeats a settle, as a seller does, until it is no longer pending. */
const settleFully = (paid) =>
  eventually(() => settle(paid).then((it) => outcome(it) !== 'settlement_pending' && it));

async function status({ payload: { authorization } }) {
  const query = {
    network: 'base-sepolia',
    asset: USDC,
    payer: authorization.from,
    nonce: authorization.nonce,
  };
  return ok(await stack.call(`/x402/status?${new URLSearchParams(query)}`));
}

async function newPayment(version = 2) {
  const payer = await chain.newPayer();
  const paid = await payment(version, payer);
  stack.confidential.add(paid.payload.signature.slice(2, 60));
  return [paid, payer];
}

/** What must hold after any mishap: the next payment goes through, and no nonce is left waiting. */
async function assertHealthy() {
  const [paid, payer] = await newPayment();
  assert.deepEqual([outcome(await settleFully(paid)), await payer.spent()], ['success', 10_000n]);
  const [counter] = (await stack.items('relayer')).filter((item) => item.next);
  assert.equal(Number(counter.next.N), await chain.sent());
}

for (const version of [1, 2]) {
  test(`version ${version}: the official client settles, and a repeat is no second success`, async () => {
    const [paid, payer] = await newPayment(version);
    const facilitator = new HTTPFacilitatorClient({ url: `${stack.url}/x402` });
    const first = await facilitator.settle(paid, requirements(version));
    assert.deepEqual(
      [first.success, first.network, first.payer],
      [true, requirements(version).network, payer.address],
    );
    assert.equal((await chain.client.getTransactionReceipt({ hash: first.transaction })).status, 'success');
    const again = await facilitator.settle(paid, requirements(version));
    assert.deepEqual(
      [again.errorReason, again.transaction, await payer.spent()],
      [USED, first.transaction, 10_000n],
    );
  });
}

test('one payment settled 20 times at once: one transaction, one success, one event', async () => {
  const [[paid, payer], earlier] = [await newPayment(), await chain.sent()];
  assert.deepEqual(tally((await times(20, () => settleFully(paid))).map(outcome)), {
    success: 1,
    [USED]: 19,
  });
  assert.deepEqual([await payer.spent(), await chain.sent()], [10_000n, earlier + 1]);
  const events = (await stack.items('event')).map((item) => JSON.parse(Buffer.from(item.body.B)));
  assert.deepEqual(
    events.filter((it) => it.data.payer === payer.address).map((it) => it.type),
    ['payment.settled'],
  );
});

test('100 payments at once on one key, with one-second blocks: 100 transfers and no gap', async (t) => {
  const [payer, earlier] = [await chain.newPayer(), await chain.sent()];
  const payments = await times(100, () => payment(2, payer));
  await chain.client.setIntervalMining({ interval: 1 });
  t.after(
    async () => (await chain.client.setIntervalMining({ interval: 0 }), chain.client.setAutomine(true)),
  );
  stack.pools['x402-settle'].limit = 20;
  assert.deepEqual(tally((await Promise.all(payments.map(settleFully))).map(outcome)), { success: 100 });
  assert.deepEqual([await payer.spent(), await chain.sent()], [1_000_000n, earlier + 100]);
});

test('a refusal has every member that the official client needs, and costs no gas', async () => {
  const earlier = await chain.sent();
  const { errorMessage, ...refusal } = await settle(await payment(2, accounts[5]));
  assert.deepEqual(refusal, {
    success: false,
    transaction: '',
    network: 'eip155:84532',
    payer: accounts[5].address,
    errorReason: 'invalid_exact_evm_insufficient_balance',
  });
  assert.match(errorMessage, /balance/);
  const junk = await stack.call('/x402/settle', { json: { paymentRequirements: requirements(2) } });
  assert.deepEqual(
    [junk.status, junk.json.network, junk.json.transaction, await chain.sent()],
    [400, 'eip155:84532', '', earlier],
  );
});

test("a forged copy does not block the real payment, nor get the real one's success", async () => {
  const [paid] = await newPayment();
  const forged = await payment(2, newAccount(), undefined, { signed: paid.payload.authorization });
  assert.equal(outcome(await settle(forged)), 'invalid_exact_evm_signature');
  assert.equal(outcome(await settle(paid, { 'idempotency-key': 'k' })), 'success');
  assert.equal(outcome(await settle(forged, { 'idempotency-key': 'k' })), USED);
});

test('contract wallets pay: EIP-1271, wrapped in ERC-6492, and delegated by EIP-7702', async () => {
  const owner = await chain.newPayer();
  const wallet = await chain.deploy(circle('test', 'MockERC1271Wallet'), owner.address);
  await chain.usdc.write('mint', wallet.address, 20_000n);
  const [plain, wrapped] = await times(2, () =>
    payment(2, owner, undefined, { signed: { from: wallet.address } }),
  );
  wrapped.payload.signature = serializeErc6492Signature({
    address: PAYEE,
    data: '0x01',
    signature: wrapped.payload.signature,
  });

  await chain.client.setCode({ address: owner.address, bytecode: `0xef0100${wallet.address.slice(2)}` });
  const delegated = await payment(2, owner);
  assert.equal(
    outcome(await settle(delegated)),
    'invalid_exact_evm_signature',
    'its code has no owner yet, and speaks alone',
  );
  await chain.client.setStorageAt({
    address: owner.address,
    index: 0,
    value: toHex(BigInt(owner.address), { size: 32 }),
  });
  assert.deepEqual(
    (await Promise.all([plain, wrapped, delegated].map(settleFully))).map(outcome),
    Array(3).fill('success'),
  );
  assert.deepEqual([await chain.usdc.read('balanceOf', wallet.address), await owner.spent()], [0n, 10_000n]);
});

describe('a lost answer', () => {
  test('is given again for the same Idempotency-Key, and to nobody else', async () => {
    const [paid] = await newPayment();
    const first = await settle(paid, { 'idempotency-key': 'order-1' });
    assert.deepEqual(await settle(paid, { 'idempotency-key': 'order-1' }), first);
    assert.deepEqual(
      [outcome(await settle(paid, { 'idempotency-key': 'order-2' })), outcome(await settle(paid))],
      [USED, USED],
    );
    assert.deepEqual(ok(await stack.call(`/x402/status?id=${first.extra.id}`)), await status(paid));
  });

  test("is looked up by the buyer's payment-identifier, which buys no second success or payment", async () => {
    const [paid, payer] = await newPayment();
    const extensions = { 'payment-identifier': { info: { id: 'order_0123456789abcdef' } } };
    const { transaction } = await settle({ ...paid, extensions });
    assert.deepEqual((await settle({ ...paid, extensions })).extra.status, 'settled');
    const found = ok(
      await stack.call(`/x402/status?payer=${payer.address}&identifier=order_0123456789abcdef`),
    );
    assert.deepEqual([found.status, found.transaction], ['settled', transaction]);
    const another = await post({ ...(await payment(2, payer)), extensions });
    assert.deepEqual([another.status, another.json.success, await payer.spent()], [409, false, 10_000n]);
    assertProblem(
      await stack.call(`/x402/status?payer=${PAYEE}&identifier=order_0123456789abcdef`),
      404,
      'not_found',
    );
  });

  test('while pending, has the hash; a repeat on a new instance follows it, even past the expiry', async (t) => {
    const payer = await chain.newPayer();
    const paid = await payment(2, payer, undefined, { signed: { validBefore: String(now() + 9) } });
    await chain.holdBlocks(t);
    const pending = await settle(paid);
    assert.deepEqual([outcome(pending), (await status(paid)).status], ['settlement_pending', 'pending']);
    await Promise.all([chain.mine(), stack.pools['x402-settle'].kill()]);
    await eventually(() => now() + 6 > paid.payload.authorization.validBefore);
    const settled = await settle(paid);
    assert.deepEqual([settled.success, settled.transaction], [true, pending.transaction]);
  });
});

describe('paid once or not at all, and later payments go through, when', () => {
  const kill = async () => (await stack.pools['x402-settle'].kill(), 'hang up');
  const onChain = (when, fault) =>
    (chain.fault = (batch, pass) => (when(batch) ? ((chain.fault = undefined), fault(pass)) : pass()));
  const deaths = {
    'before the claim': () => stack.aws.inject('TransactWriteItems', kill),
    'after the claim, nonce and transaction are stored': () =>
      stack.aws.inject('TransactWriteItems', (call, pass) => pass().then(kill)),
    'after the broadcast': () => onChain(sends, (pass) => pass().then(kill)),
    'after the outcome is stored': () =>
      stack.aws.inject(
        (it) => it.input.TransactItems && it.keys.some((key) => key.startsWith('event#')),
        (call, pass) => pass().then(kill),
      ),
  };
  for (const [moment, arm] of Object.entries(deaths)) {
    test(`the instance dies ${moment}, and the seller repeats`, async () => {
      const [paid, payer] = await newPayment();
      arm();
      assert.equal((await post(paid)).status, 500);
      assert.deepEqual([outcome(await settleFully(paid)), await payer.spent()], ['success', 10_000n]);
      await assertHealthy();
    });

    test(`the instance dies ${moment}, and nobody repeats`, async () => {
      const [paid, payer] = await newPayment();
      arm();
      await post(paid);
      await assertHealthy();
      await eventually(async () => (await sweep()).open === 0);
      if (moment === 'before the claim') assert.equal(await payer.spent(), 0n);
      else assert.deepEqual([await payer.spent(), (await status(paid)).status], [10_000n, 'settled']);
    });
  }

  for (const [name, arm] of Object.entries({
    'the node takes a send and then fails': () =>
      onChain(sends, (pass) => pass().then(() => ({ status: 502 }))),
    'the node says it sent what it dropped': () =>
      onChain(sends, () => ({ json: [{ id: 0, result: toHex(1, { size: 32 }) }] })),
    'DynamoDB loses replies and reports conflicts': () =>
      [faults.conflict, faults.lostReply, faults.lostReply].forEach((it) =>
        stack.aws.inject('TransactWriteItems', it),
      ),
    'the key was used outside': () =>
      chain.client.sendTransaction({ account: chain.relayer, to: PAYEE, value: 1n }),
  })) {
    test(name, async () => {
      const [paid, payer] = await newPayment();
      await arm();
      assert.deepEqual([outcome(await settleFully(paid)), await payer.spent()], ['success', 10_000n]);
      await assertHealthy();
    });
  }

  test('the node is down: a 503 before the claim, and pending after it', async () => {
    const [paid, payer] = await newPayment();
    chain.fault = () => 'hang up';
    assertProblem(await post(paid), 503, 'chain_unavailable');
    onChain(sends, () => ((chain.fault = () => 'hang up'), 'hang up'));
    assert.equal(outcome(await settle(paid)), 'settlement_pending');
    chain.fault = undefined;
    assert.deepEqual([outcome(await settleFully(paid)), await payer.spent()], ['success', 10_000n]);
  });

  /** Leaves a payment pending, lets `mishap` at its transaction, and gives the outcome. */
  async function afterMishap(t, mishap) {
    const [paid, payer] = await newPayment();
    await chain.holdBlocks(t);
    const { transaction: hash } = await settle(paid);
    await mishap({ hash, paid, payer, sent: await chain.client.getTransaction({ hash }) });
    // The second, empty block lets anvil's gas price forget the mishap's high fees.
    await chain.mine();
    await chain.mine();
    await chain.client.setAutomine(true);
    const answer = await settleFully(paid);
    await assertHealthy();
    return { answer, hash, paid, spent: await payer.spent() };
  }
  const ahead = { maxFeePerGas: 10n ** 12n, maxPriorityFeePerGas: 10n ** 12n, gas: 200_000n };
  const usdcCall = (account, functionName, args) =>
    chain.client.writeContract({ ...chain.usdc, account, functionName, args, ...ahead });

  test('the transaction is dropped from the pool', async (t) => {
    const { answer, hash, spent } = await afterMishap(t, ({ hash }) =>
      chain.client.dropTransaction({ hash }),
    );
    assert.deepEqual([answer.success, answer.transaction, spent], [true, hash, 10_000n]);
  });

  test('an outside transaction takes its nonce', async (t) => {
    const { answer, hash, spent } = await afterMishap(t, ({ sent }) =>
      chain.client.sendTransaction({ account: chain.relayer, to: PAYEE, nonce: sent.nonce, ...ahead }),
    );
    assert.deepEqual([answer.success, answer.transaction === hash, spent], [true, false, 10_000n]);
  });

  test('someone else submits the authorization first', async (t) => {
    let theirs;
    const { answer, spent } = await afterMishap(t, async ({ sent }) => {
      theirs = await chain.client.sendTransaction({
        account: accounts[0],
        to: USDC,
        data: sent.input,
        ...ahead,
      });
    });
    assert.deepEqual([answer.success, answer.transaction, spent], [true, theirs, 10_000n]);
  });

  test('someone else submits it first, and a node that is a block behind sees nothing wrong', async (t) => {
    let stale = 0;
    const { answer, spent } = await afterMishap(t, async ({ sent }) => {
      const earlier = toHex(await chain.client.getBlockNumber());
      await chain.client.sendTransaction({ account: accounts[0], to: USDC, data: sent.input, ...ahead });
      const asksWhy = (batch) => batch.length === 4 && batch.every(({ method }) => method === 'eth_call');
      const behind = (request) => Buffer.from(String(request.body).replaceAll('latest', earlier));
      chain.fault = (batch, pass, request) =>
        asksWhy(batch) && ++stale <= 2
          ? relay(chain.directUrl, { ...request, body: behind(request) })
          : pass();
    });
    assert.deepEqual([answer.success, spent, stale > 2], [true, 10_000n, true]);
  });

  test("the payer's funds go after verify", async (t) => {
    const { answer, hash, paid } = await afterMishap(t, async ({ payer }) => {
      await chain.client.setBalance({ address: payer.address, value: 10n ** 19n });
      await usdcCall(payer, 'transfer', [accounts[3].address, 1_000_000n]);
    });
    assert.deepEqual(
      [outcome(answer), answer.transaction, (await status(paid)).status],
      ['invalid_exact_evm_insufficient_balance', hash, 'failed'],
    );
    await chain.usdc.write('mint', paid.payload.authorization.from, 10_000n);
    assert.equal(outcome(await settleFully(paid)), 'success', 'an honest retry is not blocked');
  });

  test('the payer spends the nonce on someone else', async (t) => {
    const { answer, paid } = await afterMishap(t, async ({ paid, payer }) => {
      const { payload } = await payment(2, payer, undefined, {
        signed: { ...paid.payload.authorization, to: accounts[3].address },
      });
      await usdcCall(accounts[0], 'transferWithAuthorization', [
        ...Object.values(payload.authorization),
        payload.signature,
      ]);
    });
    assert.deepEqual([outcome(answer), (await status(paid)).status], [USED, 'failed']);
  });
});

test('a payment whose success nobody was told of still verifies, until somebody is', async (t) => {
  const [paid] = await newPayment();
  const isValid = async () => ok(await stack.call('/x402/verify', { json: body(paid) })).isValid;
  await chain.holdBlocks(t);
  assert.equal(outcome(await settle(paid)), 'settlement_pending');
  await chain.mine();
  assert.deepEqual([await isValid(), outcome(await settle(paid)), await isValid()], [true, 'success', false]);
});

describe('the sweep', () => {
  test('raises the fees of a waiting transaction, up to the cap, and follows the version that is mined', async (t) => {
    const [paid] = await newPayment();
    await chain.holdBlocks(t);
    const pending = await settle(paid);
    const fees = [];
    chain.fault = (batch, pass) => (
      sends(batch) && fees.push(parseTransaction(batch[0].params[0]).maxFeePerGas),
      pass()
    );
    const mine = async () =>
      (await stack.items('relayer')).find((item) =>
        item.hashes?.L.some((it) => it.S === pending.transaction),
      );
    while (fees.length < 2 || fees.at(-1) > fees.at(-2)) {
      await stack.put({ ...(await mine()), signed_at: { N: '1' } });
      await sweep();
    }
    assert.ok(fees.length > 3 && fees.at(-1) <= 100_000_000_000n, fees.join());
    await chain.mine();
    const { success, transaction } = await settle(paid);
    assert.ok(success && transaction !== pending.transaction);
  });

  test('fills a nonce that has no transaction', async () => {
    const [counter] = (await stack.items('relayer')).filter((item) => item.next);
    await stack.put({ ...counter, next: { N: String(Number(counter.next.N) + 2) } });
    const [paid] = await newPayment();
    assert.equal(outcome(await settle(paid)), 'settlement_pending');
    await eventually(async () => (await sweep()).open === 0);
    await assertHealthy();
  });

  test('reports a settlement that stays open as a metric', async (t) => {
    const [paid] = await newPayment();
    await chain.holdBlocks(t);
    await settle(paid);
    const stuck = () => stack.logged('StuckSettlements').at(-1)?.StuckSettlements;
    await sweep();
    await eventually(() => stuck() === 0);
    const open = (await stack.items('payment')).find(
      (it) => it.nonce?.S === paid.payload.authorization.nonce,
    );
    await stack.put({ ...open, created_at: { N: String(Date.now() - 601_000) } });
    await sweep();
    await eventually(() => stuck() === 1);
    await chain.mine();
    await eventually(async () => (await sweep(), stuck() === 0));
  });

  test('reports a low balance as a metric', async (t) => {
    const last = () => stack.logged('RelayerLowBalance').at(-1);
    await sweep();
    assert.equal((await eventually(last)).RelayerLowBalance, 0);
    await chain.client.setBalance({ address: chain.relayer.address, value: 1n });
    t.after(() => chain.client.setBalance({ address: chain.relayer.address, value: 10n ** 19n }));
    await sweep();
    await eventually(() => last().RelayerLowBalance === 1);
    assertProblem(await post((await newPayment())[0]), 503, 'relayer_unavailable');
  });
});

test('several keys, a fallback node, a minimum, a gas ceiling and an API key', async (t) => {
  const keys = [newAccount(), newAccount(), newAccount()];
  for (const { address } of keys.slice(1)) await chain.client.setBalance({ address, value: 10n ** 19n });
  const start = async (more) => {
    const own = await Stack.start({
      config: `[chains.local]
        id = 84532
        rpc_url = ["${chain.url}/down", "${chain.url}"]
        relayer = [{ secret = "0" }, { secret = "1" }, { secret = "2" }]
        [x402]
        chains = ["local"]
        pay_to = ["${PAYEE}"]
        ${more}`,
      secrets: Object.fromEntries(keys.map(({ key }, at) => [`relayer/${at}`, key])),
    });
    t.after(() => own.stop());
    return own;
  };
  chain.fault = (batch, pass, { target }) => (target === '/down' ? { status: 500 } : pass());
  const [guarded, stingy, payer] = [
    await start('min_amount = 10000\nrequire_api_key = true'),
    await start('gas_ceiling = 50000'),
    await chain.newPayer(),
  ];
  const settled = await times(30, async () =>
    ok(await guarded.callWithKey('/x402/settle', { json: body(await payment(2, payer)) })),
  );
  assert.deepEqual(tally(settled.map(outcome)), { success: 30 });
  assert.deepEqual(
    (await Promise.all(keys.map(chain.sent))).map((count) => count > 0),
    [false, true, true],
    'the key without funds is passed over',
  );

  const cheap = requirements(2, { amount: '9999' });
  const json = { paymentPayload: await payment(2, payer, cheap), paymentRequirements: cheap };
  assert.match(ok(await guarded.callWithKey('/x402/verify', { json })).invalidMessage, /minimum/);
  for (const route of ['verify', 'settle'])
    assertProblem(await guarded.call(`/x402/${route}`, { json }), 401, 'bad_api_key');
  assert.equal(outcome(ok(await stingy.call('/x402/settle', { json }))), 'gas_ceiling_exceeded');
});
