// From an event to an entitlement to a voucher, for the right person only and only once.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { after, before, describe, test } from 'node:test';
import { accounts, circle, newAccount } from './support/chain.mjs';
import { assertProblem, ok } from './support/client.mjs';
import { mintCampaign, newPerson, walletProof, withWallet } from './support/journey.mjs';
import { startOidc } from './support/oidc.mjs';
import { PAYEE, fromHeader, payment, requirements, startMarket, toHeader } from './support/payments.mjs';
import { eventually, gate, tally, times } from './support/process.mjs';
import { startRiseact } from './support/riseact.mjs';
import { compile } from './support/solidity.mjs';
import { Stack } from './support/stack.mjs';
import { delivery, newSecret, startReceiver } from './support/webhooks.mjs';

const [KEY, URL_KEY] = [newSecret(), randomUUID()];
let stack, chain, oidc, riseact, receiver, community;

before(async () => {
  stack = await Stack.listen();
  [chain, oidc, riseact, receiver] = await Promise.all([
    startMarket(),
    startOidc(stack.url),
    startRiseact(),
    startReceiver(KEY),
  ]);
  community = await chain.deployRep3(accounts[0]);
  const phosphor = await chain.deploy((await compile('Verifiers.sol')).Phosphor);
  const mint = (name, more) => mintCampaign(name, phosphor.address, more);
  const price = `payment = { price = "$0.01", chain = "local", pay_to = "${PAYEE}" }`;
  const forSale = `require = ["payment"]\ncaller_sets = ["minter"]\n${price}`;
  const rule = (name, more) =>
    `[rules.${name}]\nsource = "shop"\nprovider = "main"\ntopic = "${name}"\n${more}`;
  await stack.deploy({
    triggers: true,
    config: `${chain.config}
      [chains.other]
      id = 10
      rpc_url = "${chain.url}"
      ${oidc.config('main')}
      ${riseact.config}
      [x402]
      chains = ["local"]
      pay_to = ["${PAYEE}"]
      relayer = { secret = "relayer" }
      wait_for_receipt = "5s"
      [own_events]
      forward = { url = "${receiver.url}", key = { secret = "key" } }
      [webhooks.shop]
      scheme = "standard"
      key = { secret = "key" }
      [webhooks.riseact]
      scheme = "riseact"
      key = { secret = "url" }
      retries = ["1s", "1s"]
      ${rule('paid', `to.email = "email"\ncampaign = "badge"\nonce_per = "id"\nclaims = 2\nwhere = { state = "paid", amount = { min = 10 } }\nwithdraw = { topic = "refunded", object = "donation" }`)}
      ${rule('by-subject', 'to.subject = "who"\ncampaign = "badge"')}
      ${rule('by-wallet', 'to.wallet = "who"\ncampaign = "member"')}
      ${rule('presale', 'to.subject = "who"\ncampaign = "presale"')}
      [rules.checked]
      source = "riseact"
      provider = "riseact"
      topic = "DONATION_*"
      read_back = { upstream = "core", query = "query($id: Int!) { donation(id: $id) { id amount by } }", variables = { id = "object.id" } }
      where = { "read_back.donation.amount" = { min = "9.50" } }
      to.subject = "read_back.donation.by"
      once_per = "read_back.donation.id"
      campaign = "badge"
      [campaigns.member]
      format = "rep3-membership"
      chain = "local"
      contract = "${community.address}"
      signer = { secret = "signer" }
      require = ["login", "entitlement"]
      fields = { levels = [1], categories = [1], tokenUris = "a," }
      ${mint('badge', 'require = ["login", "entitlement"]')}
      ${mint('anyone', 'require = ["login"]')}
      ${mint('both', 'require = ["api-key", "login"]')}
      ${mint('sale', forSale)}
      ${mint('last-two', `${forSale}\nsupply = 2`)}
      ${mint('unique', `${forSale}\nsupply = 1`)}
      ${mint('last-one', `${forSale}\nsupply = 1`)}
      ${mint('presale', `require = ["entitlement", "payment"]\n${price}`)}`,
    secrets: {
      ...oidc.secrets,
      ...riseact.secrets,
      'webhook/key': KEY,
      'webhook/url': URL_KEY,
      'forward/key': KEY,
      'voucher/signer': accounts[0].key,
      'relayer/relayer': chain.relayer.key,
    },
  });
});
after(() => Promise.all([oidc.close(), riseact.close(), receiver.close(), chain.stop(), stack.stop()]));

const person = async (name) => withWallet(await newPerson(stack, oidc, name));
const claim = (who, campaign = 'badge', options = {}) => who.post(`/vouchers/${campaign}`, options);
const left = async (who) => ok(await who.call('/claims')).claims.reduce((sum, it) => sum + it.left, 0);
const ownEvent = (type, fits) =>
  eventually(() => receiver.taken.find(({ event }) => event.type === type && fits(event.data))?.event);

/** What the rules made of the event. */
async function send(event) {
  const { id } = ok(await stack.call('/webhooks/shop', delivery(KEY, event)));
  return Object.values((await stack.event(id)).rules).join();
}
const donation = (name, more) => ({
  type: 'paid',
  id: randomUUID(),
  state: 'paid',
  amount: '10.00',
  email: `${name}@example.org`,
  ...more,
});

describe('entitlements', () => {
  test('a grant before the first login is claimed 20 times at once, and gives one voucher that the contract takes', async () => {
    const wallet = accounts[4];
    assert.equal(await send({ type: 'by-wallet', who: wallet.address.toLowerCase() }), 'granted');
    const who = await withWallet(await newPerson(stack, oidc), wallet);
    assert.deepEqual(ok(await who.call('/claims')).claims, [{ campaign: 'member', left: 1, claimed: 0 }]);
    const answers = await times(20, () => claim(who, 'member'));
    assert.deepEqual(tally(answers.map(({ json }) => json.code ?? 'voucher')), {
      voucher: 1,
      not_entitled: 19,
    });
    const voucher = answers.find(({ status }) => status === 200).json;
    await chain.send(wallet, voucher.transaction);
    assert.equal(await community.read('balanceOf', wallet.address), 1n);
    const { data } = await ownEvent('voucher.issued', ({ id }) => id === voucher.id);
    assert.ok(!JSON.stringify(data).includes(voucher.signature));
  });

  test('claims at once drain several grants, and twins with one Idempotency-Key spend one', async () => {
    const who = await person('many');
    await Promise.all([send(donation('MANY')), send({ type: 'by-subject', who: 'many' })]);
    const twins = await times(6, () => claim(who, 'badge', { headers: { 'idempotency-key': 'mine' } }));
    assert.deepEqual([new Set(twins.map((it) => ok(it).id)).size, await left(who)], [1, 2]);
    assert.deepEqual(tally((await times(6, () => claim(who))).map((it) => it.status)), { 200: 2, 403: 4 });
    const stranger = await person();
    assertProblem(
      await claim(stranger, 'badge', { headers: { 'idempotency-key': 'mine' } }),
      403,
      'not_entitled',
    );
  });

  test('two events about one donation grant once, and so does a replay', async () => {
    const [who, event] = [await person('once'), donation('once')];
    assert.deepEqual((await Promise.all([send(event), send(event)])).sort(), [
      'granted',
      'granted or withdrawn before',
    ]);
    const { id } = ok(await stack.call('/webhooks/shop', delivery(KEY, { type: 'by-subject', who: 'once' })));
    await stack.event(id);
    await stack.cli('events', 'replay', id);
    assert.deepEqual([(await stack.event(id)).rules['by-subject'], await left(who)], ['granted', 3]);
  });

  test('an event that does not fit grants nothing, and says why', async () => {
    const events = [{ amount: 9.99 }, { state: 'pending' }, { email: null }, { email: 'nobody' }];
    assert.deepEqual(await Promise.all(events.map((more) => send(donation('unfit', more)))), [
      '`amount` does not match',
      '`state` does not match',
      '`email` is missing',
      '`email` is no address',
    ]);
  });

  test('a refund withdraws what is unclaimed, also if it comes first', async () => {
    const [who, first, second] = [await person('refunded'), donation('refunded'), donation('refunded')];
    await send(first);
    ok(await claim(who));
    for (const { id } of [first, second])
      assert.equal(await send({ type: 'refunded', donation: id }), 'withdrawn');
    await send(second);
    assert.deepEqual(ok(await who.call('/claims')).claims, [{ campaign: 'badge', left: 0, claimed: 1 }]);
    assertProblem(await claim(who), 403, 'not_entitled');
  });

  test('an unverified e-mail gets nothing', async () => {
    await send(donation('unverified'));
    const who = await person('unverified');
    assert.equal(who.session.user.email, 'unverified@example.org');
    assertProblem(await claim(who), 403, 'not_entitled');
  });

  test("Riseact is asked before a grant, which another organization's user does not get", async () => {
    const signIn = async (__organization) =>
      withWallet(await stack.browser().signIn({ provider: 'riseact', __organization }));
    const [own, other] = [await signIn('acme.riseact.site'), await signIn('other.riseact.site')];
    await ownEvent('organization.installed', ({ organization }) => organization === 'acme.riseact.site');
    const outages = [{ json: { errors: [{ message: 'try later' }] } }];
    riseact.answer = ({ variables: { id } }, { domain }) => {
      assert.equal(domain, 'acme.riseact.site');
      return outages.pop() ?? { json: { data: { donation: { id, amount: id, by: riseact.user } } } };
    };
    const outcome = async (id) => {
      const forged = { read_back: { donation: { id, amount: 100, by: riseact.user } } };
      const json = {
        event: 'DONATION_CREATED',
        organization: 'Acme.riseact.site',
        idempotency_key: randomUUID(),
        object: { id },
        ...forged,
      };
      return (await stack.event(ok(await stack.call(`/webhooks/riseact/${URL_KEY}`, { json })).id)).rules
        .checked;
    };
    assert.deepEqual(
      [await outcome(10), await outcome(9)],
      ['granted', '`read_back.donation.amount` does not match'],
    );
    assertProblem(await claim(other), 403, 'not_entitled');
    assertProblem(await claim(await person(riseact.user)), 403, 'not_entitled');
    ok(await claim(own));
  });

  test('a try that reads back keeps the event for as long as its instance may run', async () => {
    riseact.answer = undefined;
    await stack.browser().signIn({ provider: 'riseact', __organization: 'slow.riseact.site' });
    const [asked, held] = [gate(), gate()];
    riseact.answer = (_, { domain }) => (asked.open(domain), held);
    const sentAt = Date.now();
    const json = {
      event: 'DONATION_CREATED',
      organization: 'slow.riseact.site',
      idempotency_key: randomUUID(),
      object: { id: 1 },
    };
    const { id } = ok(await stack.call(`/webhooks/riseact/${URL_KEY}`, { json }));
    assert.equal(await asked, 'slow.riseact.site');
    const events = await stack.items('event');
    const { state } = events.find(({ pk, sk }) => pk.S === `event#${id}` && sk.S === 'delivery');
    held.open({ json: { data: { donation: { id: 1, amount: 1 } } } });
    assert.ok(Number(state.M.until.N) > sentAt + 20_000);
    assert.equal((await stack.event(id)).tries, 1);
  });
});

describe('wallets', () => {
  const link = (who, json) => who.post('/wallet', { json });

  test('a proof works once, and only for the login that asked', async () => {
    const [who, thief] = [await newPerson(stack, oidc), await newPerson(stack, oidc)];
    const proof = await walletProof(who, newAccount(), {
      statement: 'Hello',
      resources: ['https://example.org'],
      requestId: '1',
    });
    ok(await thief.post('/wallet/challenge'));
    assertProblem(await link(thief, proof), 403, 'bad_wallet_proof', /nonce/);
    assert.deepEqual(tally((await times(8, () => link(who, proof))).map((it) => it.status)), {
      200: 1,
      403: 7,
    });
    assertProblem(await claim(thief, 'anyone'), 403, 'no_wallet');
  });

  const faulty = [
    ['another site', { domain: 'evil.example.org' }, 403, /another site/],
    ["another site's URI", { uri: 'http://evil.example.org' }, 403, /another site/],
    ['an unknown chain', { chainId: 1 }, 400, /configured chain/],
    ['an expired message', { expirationTime: new Date(Date.now() - 5000) }, 403, /expired/],
    ['an early message', { notBefore: new Date(Date.now() + 1e7) }, 403, /not valid yet/],
    ["someone else's address", { address: accounts[1].address }, 403, /signature/],
  ];
  test('a faulty proof links nothing', async () => {
    const who = await newPerson(stack, oidc);
    for (const [name, changes, status, detail] of faulty) {
      const answer = await link(who, await walletProof(who, newAccount(), changes));
      assert.deepEqual([answer.status, detail.test(answer.json.detail)], [status, true], name);
    }
    assertProblem(await link(who, { message: 'hello', signature: '0x' }), 400, 'bad_field', /EIP-4361/);
    assertProblem(
      await who.call('/wallet', { json: await walletProof(who, newAccount()) }),
      403,
      'bad_csrf_token',
    );
    assert.equal(ok(await who.call('/claims')).wallet, null);
  });

  test('a contract wallet proves itself by EIP-1271, for its own chain only', async () => {
    const [who, owner] = [await newPerson(stack, oidc), newAccount()];
    const { address } = await chain.deploy(circle('test', 'MockERC1271Wallet'), owner.address);
    assertProblem(
      await link(who, await walletProof(who, newAccount(), { address })),
      403,
      'bad_wallet_proof',
    );
    ok(await link(who, await walletProof(who, owner, { address })));
    assert.equal(ok(await claim(who, 'anyone')).fields.minter.toLowerCase(), address);
    await stack.put({ ...(await stack.items('wallet')).find((item) => item.only_on), only_on: { N: '10' } });
    assertProblem(await claim(who, 'anyone'), 403, 'no_wallet');
  });

  test('the voucher is for the proven wallet, until it is unlinked', async () => {
    const who = await person();
    assertProblem(await claim(who, 'anyone', { json: { minter: PAYEE } }), 400, 'bad_field', /proven wallet/);
    assert.equal(ok(await claim(who, 'anyone')).fields.minter, who.wallet.address);
    ok(await who.post('/wallet', { method: 'DELETE' }));
    assertProblem(await claim(who, 'anyone'), 403, 'no_wallet');
  });

  test('all that a campaign requires must be shown', async () => {
    const who = await person();
    assertProblem(await claim(who, 'both'), 401, 'bad_api_key');
    assertProblem(await stack.callWithKey('/vouchers/both', { json: {} }), 401, 'not_signed_in');
    ok(await claim(who, 'both', { headers: { authorization: `Bearer ${stack.apiKey}` } }));
  });
});

describe('paid vouchers', () => {
  const pay = async (payer) => ({ 'payment-signature': toHeader(await payment(2, payer, requirements(2))) });
  const ask = (campaign, { address }, headers) =>
    stack.call(`/vouchers/${campaign}`, { json: { minter: address }, headers });
  const untilKnown = (send) => eventually(() => send().then((answer) => answer.status !== 503 && answer));
  const buy = (...args) => untilKnown(() => ask(...args));

  test('@x402/fetch buys one, and trying again under the same Idempotency-Key costs nothing more', async () => {
    const [{ wrapFetchWithPayment, x402Client }, { ExactEvmScheme }] = await Promise.all([
      import('@x402/fetch'),
      import('@x402/evm'),
    ]);
    const payer = await chain.newPayer();
    await chain.client.setBalance({ address: payer.address, value: 10n ** 19n });
    // After the first payment, too little is left for a second.
    await chain.client.writeContract({
      ...chain.usdc,
      account: payer,
      functionName: 'transfer',
      args: [PAYEE, 990_000n],
    });
    const paying = wrapFetchWithPayment(
      fetch,
      new x402Client().register('eip155:84532', new ExactEvmScheme(payer)),
    );
    const order = {
      method: 'POST',
      headers: { 'idempotency-key': 'one' },
      body: JSON.stringify({ minter: payer.address }),
    };
    const get = async () => (await untilKnown(() => paying(`${stack.url}/vouchers/unique`, order))).json();
    const [voucher, again] = [await get(), await get()];
    assert.deepEqual(
      [voucher.fields.minter, again, await payer.spent()],
      [payer.address, voucher, 1_000_000n],
    );
    await ownEvent('payment.settled', (data) => data.payer === payer.address);
  });

  test('one payment sent 20 times at once buys one voucher, and none for anyone else', async () => {
    const payer = await chain.newPayer();
    const paid = await pay(payer);
    const answers = await times(20, () => buy('sale', payer, paid));
    assert.deepEqual(
      [new Set(answers.map((it) => ok(it).signature)).size, await payer.spent()],
      [1, 10_000n],
    );
    assert.ok(fromHeader(answers[0].headers.get('payment-response')).success);
    assert.equal((await ask('sale', newAccount(), paid)).status, 402);
    assert.equal((await ask('last-two', payer, paid)).status, 402);
  });

  test('of six buyers of the last two, four are not charged', async () => {
    const payers = [];
    while (payers.length < 6) payers.push(await chain.newPayer());
    const outcomes = await Promise.all(
      payers.map(
        async (payer) =>
          `${(await buy('last-two', payer, await pay(payer))).json.code} ${await payer.spent()}`,
      ),
    );
    assert.deepEqual(tally(outcomes), { 'undefined 10000': 2, 'sold_out 0': 4 });
    assertProblem(await ask('last-two', payers[0]), 409, 'sold_out');
  });

  test('a payment that fails yields nothing, and gives back what it had set aside', async (t) => {
    const [cheat, honest] = [await chain.newPayer(), await chain.newPayer()];
    await chain.client.setBalance({ address: cheat.address, value: 10n ** 19n });
    await chain.holdBlocks(t);
    const [paid, vouchers] = [await pay(cheat), (await stack.items('voucher')).length];
    assertProblem(await ask('last-one', cheat, paid), 503, 'settlement_pending');
    assertProblem(await ask('last-one', honest, await pay(honest)), 409, 'sold_out');
    const ahead = { maxFeePerGas: 10n ** 11n, maxPriorityFeePerGas: 10n ** 11n, gas: 200_000n };
    await chain.client.writeContract({
      ...chain.usdc,
      account: cheat,
      functionName: 'transfer',
      args: [PAYEE, 1_000_000n],
      ...ahead,
    });
    await chain.mine();
    await chain.mine();
    await chain.client.setAutomine(true);
    await eventually(async () => (await stack.invoke('sweep', {})).open === 0);
    assert.deepEqual(
      [(await buy('last-one', cheat, paid)).status, (await stack.items('voucher')).length],
      [402, vouchers],
    );
    ok(await buy('last-one', honest, await pay(honest)));
  });

  test('a settled payment yields its voucher though the signer died in between', async () => {
    const payer = await chain.newPayer();
    const paid = await pay(payer);
    const recordsVoucher = ({ keys, input }) =>
      input.TransactItems && keys.some((key) => key.startsWith('voucher#'));
    stack.aws.inject(recordsVoucher, async () => (await stack.pools['voucher-sign'].kill(), 'hang up'));
    assert.deepEqual([(await buy('sale', payer, paid)).status, await payer.spent()], [500, 10_000n]);
    assert.deepEqual(
      [ok(await buy('sale', payer, paid)).fields.minter, await payer.spent()],
      [payer.address, 10_000n],
    );
  });

  test('with an entitlement too, only the entitled are asked to pay, and only once', async () => {
    const [who, payer] = [await person('early'), await chain.newPayer()];
    const order = (headers) => untilKnown(() => claim(who, 'presale', { headers }));
    assertProblem(await order(), 403, 'not_entitled');
    await send({ type: 'presale', who: 'early' });
    assert.equal((await order()).status, 402);
    const paid = await pay(payer);
    assert.equal(ok(await order(paid)).id, ok(await order(paid)).id);
    assertProblem(await order(await pay(payer)), 403, 'not_entitled');
    assert.equal(await payer.spent(), 10_000n);
  });
});
