// All areas at once on several instances, while AWS misbehaves and instances die. The four once-only
// promises are then checked from the outside. CHAOS_ROUNDS makes it longer. CHAOS_SEED picks the series
// of faults, though which call meets which also depends on timing.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import { faults } from './support/aws.mjs';
import { accounts } from './support/chain.mjs';
import { mintCampaign, newPerson } from './support/journey.mjs';
import { startOidc } from './support/oidc.mjs';
import { PAYEE, payment, startMarket, toHeader } from './support/payments.mjs';
import { eventually, serve, tally, times } from './support/process.mjs';
import { compile } from './support/solidity.mjs';
import { Stack } from './support/stack.mjs';
import { delivery, newSecret, startReceiver } from './support/webhooks.mjs';

const { CHAOS_ROUNDS = 4, CHAOS_SEED = 1 } = process.env;
const COPIES = 3;

let draws = 0;
const draw = () => createHash('sha256').update(`${CHAOS_SEED} ${draws++}`).digest()[0];

function faultFor({ table, operation }, kill) {
  const isWrite = table && !/Get|Query/.test(operation);
  const number = draw();
  if (number < 3) return kill;
  if (!table) return number < 60 && faults.outage;
  if (number < 18) return faults.throttle;
  return isWrite && number < 60 && (number % 2 ? faults.conflict : faults.lostReply);
}

test(`${CHAOS_ROUNDS} rounds with seed ${CHAOS_SEED}`, async (t) => {
  const [stack, key, runs] = [await Stack.listen(), newSecret(), []];
  const upstream = await serve(
    ({ headers }) => (runs.push(headers['countersign-payment-id']), { body: 'goods' }),
  );
  const [chain, oidc, receiver] = await Promise.all([
    startMarket(),
    startOidc(stack.url),
    startReceiver(key),
  ]);
  t.after(() => Promise.all([upstream.close(), oidc.close(), receiver.close(), chain.stop(), stack.stop()]));
  const phosphor = await chain.deploy((await compile('Verifiers.sol')).Phosphor);
  const supply = Number(CHAOS_ROUNDS) * 2 - 1;
  await stack.deploy({
    triggers: true,
    instances: COPIES,
    config: `${chain.config}
      ${oidc.config('main')}
      [webhooks.shop]
      scheme = "standard"
      key = { secret = "key" }
      forward = { url = "${receiver.url}", key = { secret = "key" }, timeout = "2s" }
      retries = ${JSON.stringify(Array(20).fill('1s'))}
      [x402]
      chains = ["local"]
      pay_to = ["${PAYEE}"]
      relayer = { secret = "relayer" }
      wait_for_receipt = "3s"
      [paid.report]
      url = "${upstream.url}"
      price = "$0.01"
      chain = "local"
      pay_to = "${PAYEE}"
      ${mintCampaign('drop', phosphor.address, `caller_sets = ["minter"]\nsupply = ${supply}`)}`,
    secrets: {
      ...oidc.secrets,
      'webhook/key': key,
      'forward/key': key,
      'voucher/signer': accounts[0].key,
      'relayer/relayer': chain.relayer.key,
    },
  });
  const [person, payer] = [await newPerson(stack, oidc), await chain.newPayer()];

  const injected = [];
  const kill = async ({ caller }, pass) => (await pass(), await stack.pools[caller].kill(), 'hang up');
  let leaseAbandoned = false;
  async function abandonLease(call, pass) {
    const answer = await pass();
    if (answer.status !== 200) return answer;
    leaseAbandoned = true;
    return stack.pools.refresh.kill().then(() => 'hang up');
  }
  const calm = stack.aws.inject(
    () => true,
    (call, pass) => {
      // A renewal killed between the provider's answer and our write is lost whatever we do. So that
      // function dies only on taking the lease, when no other instance of it can be at that point.
      const diesOnLease = call.input.ExpressionAttributeValues?.[':new_lease_owner'] && !leaseAbandoned;
      const fault = diesOnLease ? abandonLease : faultFor(call, call.caller !== 'refresh' && kill);
      if (fault) injected.push(fault.name);
      return fault ? fault(call, pass) : pass();
    },
    Infinity,
  );

  /** Several copies at once, each repeated as a client would while the answer says to. */
  const insist = (send) =>
    times(COPIES, () =>
      eventually(() => send().then((it) => it.status < 500 && it.json.code !== 'payment_in_use' && it)),
    );
  const order = (name) =>
    stack.callWithKey('/vouchers/drop', { json: { minter: PAYEE }, headers: { 'idempotency-key': name } });
  const [renewals, events, orders, purchases] = [[], [], [], []];
  for (let round = 0; round < CHAOS_ROUNDS; round += 1) {
    const paid = { 'payment-signature': toHeader(await payment(2, payer)) };
    await Promise.all([
      insist(() => person.post('/oauth/refresh')).then((it) => renewals.push(...it)),
      insist(() => stack.call('/webhooks/shop', delivery(key, { round }, `msg_${round}`))).then((it) =>
        events.push(it),
      ),
      ...['a', 'b'].map((name) => insist(() => order(name + round)).then((it) => orders.push(it))),
      insist(() => stack.call('/paid/report', { headers: paid })).then((it) => purchases.push(it)),
    ]);
  }
  calm();
  t.diagnostic(JSON.stringify(tally(injected)));
  assert.ok(injected.length > 0 && leaseAbandoned);

  // The provider would have refused a refresh token that came twice, and ended the grant.
  assert.deepEqual([oidc.refusals, renewals.filter((it) => it.status !== 200)], [[], []]);

  for (const copies of events) {
    assert.ok(
      new Set(copies.map((it) => it.json.id)).size === 1 &&
        copies.filter((it) => !it.json.duplicate).length <= 1,
    );
    await eventually(() => receiver.taken.some(({ id }) => id === copies[0].json.id));
  }

  for (const copies of orders)
    assert.equal(new Set(copies.map(({ json }) => json.signature ?? json.code)).size, 1);
  const nonces = orders.flatMap(([{ json }]) => json.fields?.nonce ?? []);
  assert.deepEqual([nonces.length, new Set(nonces).size], [supply, supply]);

  const served = purchases.filter((copies) => copies.some((it) => it.text === 'goods')).length;
  await eventually(async () => (await stack.invoke('sweep', {})).open === 0);
  assert.deepEqual([await payer.spent(), new Set(runs).size], [BigInt(served) * 10_000n, runs.length]);
  assert.ok(served > 0);
});
