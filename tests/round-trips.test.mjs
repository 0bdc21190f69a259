// Every route makes the network round trips that docs/performance.md lists for it, and no more.
import assert from 'node:assert/strict';
import { createHash, randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { accounts, newAccount } from './support/chain.mjs';
import { ok } from './support/client.mjs';
import { startFaultyProvider } from './support/faulty-provider.mjs';
import { forwardRequest } from './support/forwarder.mjs';
import { mintCampaign, walletProof, withWallet } from './support/journey.mjs';
import { PAYEE, payment, requirements, startMarket, toHeader } from './support/payments.mjs';
import { eventually, root, scratchFile, serve } from './support/process.mjs';
import { compile } from './support/solidity.mjs';
import { srpProof } from './support/srp.mjs';
import { Stack } from './support/stack.mjs';
import { startStrictCognito } from './support/strict-cognito.mjs';
import { startHermes, startSui } from './support/sui.mjs';
import { functions } from './support/template.mjs';
import { delivery, newSecret } from './support/webhooks.mjs';

const [KEY, PASSWORD, COIN] = [newSecret(), 'Correct horse 1', '0xb::usdc::USDC'];
const URL_KEY = 'a-key-for-the-riseact-url';
let stack, chain, pool, servers, club, forwarder, person;
let trips = 0;

before(async () => {
  let provider, upstream, sui, hermes;
  [chain, ...servers] = await Promise.all([
    startMarket(),
    startStrictCognito(),
    startFaultyProvider(),
    serve(() => ({ json: { data: { found: [] } } })),
    startSui(),
    startHermes('hermes-key', { 1: 1e8 }),
  ]);
  [pool, provider, upstream, sui, hermes] = servers;
  pool.addUser('ada@example.org', PASSWORD);
  pool.addUser('mfa@example.org', PASSWORD, { mfa: true });
  sui.addVault('0x11', {
    supply: 10n ** 12n,
    holds: [{ coin: COIN, integration: '0x21', decimals: 6, balance: 5e8 }],
  });
  sui.give('0x5e', '0x2::sui::SUI', { '0xc1': 5e9 });
  sui.give('0x5e', COIN, { '0xc2': 5e6 });
  const { Club } = await compile('Club.sol');
  forwarder = await chain.deploy(
    (await compile('@openzeppelin/contracts/metatx/MinimalForwarder.sol')).MinimalForwarder,
  );
  club = await chain.deploy(Club, forwarder.address);
  const phosphor = await chain.deploy((await compile('Verifiers.sol')).Phosphor);
  const signUp =
    'sign_up = { attributes = ["email"], success_url = "https://app.test/yes", failure_url = "https://app.test/no" }';
  stack = await Stack.start({
    config: `
      sessions = { default_provider = "main", embedded_in = ["https://frame.test"] }
      upstreams.core = { provider = "main", url = "${upstream.url}" }
      authorizer.providers = ["main"]
      metabase = { provider = "main", url = "https://metabase.test", key = { secret = "key" } }
      webhooks.shop = { scheme = "standard", key = { secret = "key" }, forward = { url = "${upstream.url}", key = { secret = "key" } } }
      webhooks.riseact = { scheme = "riseact", key = { secret = "url" } }
      merkle.rewards = { chain = "local", contract = "${PAYEE}" }
      x402 = { chains = ["local"], pay_to = ["${PAYEE}"], relayer = { secret = "relayer" } }
      paid.report = { url = "${upstream.url}", price = "$0.01", chain = "local", pay_to = "${PAYEE}" }
      ${chain.config}
      ${provider.config('main')}
      ${provider.config('own', 'own_callback = true')}
      ${pool.config('app', `password_auth = true\n${signUp}\nregistration_hook = { provider = "machine" }`)}
      ${pool.config('machine')}
      ${mintCampaign('drop', phosphor.address, 'caller_sets = ["minter"]\nsupply = 100')}
      [contracts.club]
      chain = "local"
      address = "${club.address}"
      abi = "${scratchFile('abi.json', Club.abi)}"
      subgraph = "${upstream.url}"
      queries.memberships = "{ found }"
      relay = { forwarder = "${forwarder.address}", methods = ["sign"], per_wallet = 9, in_all = 9 }
      [metastable]
      graphql_url = "${sui.url}"
      package = "0xf1"
      version_object = "0x32"
      pyth = { hermes_url = "${hermes.url}/hermes", key = { secret = "key" }, package = "0xf2", state = "0x33", wormhole_package = "0xf3", wormhole_state = "0x34" }
      vaults.musd = { meta_coin = "0xa::musd::MUSD", object = "0x11", pricing = "pyth", integration = { package = "0xf4", object = "0x21" }, feeds."${COIN}" = { id = "0x1", object = "0x41" } }`,
    secrets: {
      ...provider.secrets,
      ...pool.secrets,
      'webhook/key': KEY,
      'webhook/url': URL_KEY,
      'forward/key': KEY,
      'voucher/signer': accounts[0].key,
      'relayer/relayer': chain.relayer.key,
      'pyth/key': 'hermes-key',
    },
  });
  await stack.cli(
    'merkle',
    'publish',
    'rewards',
    scratchFile('list.csv', `${accounts[1].address},1\n${PAYEE},2`),
  );
  person = await withWallet(await stack.browser().signIn());

  // The SDK's own retries, on a slow machine, are not ours to count.
  const count = ({ headers }) => (trips += /attempt=[2-9]/.test(headers['amz-sdk-request']) ? 0 : 1);
  for (const { server } of [...servers, stack.aws]) server.on('request', count);
  // With the block made before the node answers, one look at the receipt is enough.
  chain.fault = async ([{ method }], pass) => {
    trips += 1;
    if (method !== 'eth_sendRawTransaction') return pass();
    const [sent, answer] = [await chain.sent(), await pass()];
    return eventually(async () => (await chain.sent()) > sent && answer);
  };
});
after(() => Promise.all([...servers.map((it) => it.close()), chain.stop(), stack.stop()]));

const saved = (file, values) => () => stack.sendSaved(file, values);
const get = (path, headers) => () => stack.callWithKey(path, { headers });
const post = (path, json) => () => stack.call(path, { json });
const order = () => stack.callWithKey('/vouchers/drop', { json: { minter: PAYEE } });
const newPayment = async () => payment(2, await chain.newPayer());
const settlement = async () => ({ paymentPayload: await newPayment(), paymentRequirements: requirements(2) });
const newUser = () => ({
  username: `${randomUUID()}@example.org`,
  password: PASSWORD,
  attributes: { email: 'a@example.org' },
});
const credentials = (username) => ({ username, password: PASSWORD, provider: 'app' });
const buy = async (path) => get(path, { 'payment-signature': toHeader(await newPayment()) });
const event = (name, input) => async () =>
  (await stack.invoke(name, input)).errorMessage ? { status: 500 } : { status: 200 };

async function callback(provider) {
  const browser = stack.browser();
  const url = await browser.beginSignIn({ provider });
  return () => browser.call(url);
}

/** Each makes what its route needs, and gives the one call that is counted. */
const calls = {
  'GET /oauth/authorize': () => get('/oauth/authorize'),
  'GET /oauth/init': () => get('/oauth/init'),
  'GET /metabase/init': () => get('/metabase/init'),
  'OPTIONS /{path+}': () => saved('preflight'),
  'GET /oauth/callback': () => callback('main'),
  'GET /oauth/callback/{provider}': () => callback('own'),
  'GET /oauth/session': () => () => person.call('/oauth/session'),
  'POST /oauth/refresh': () => () => person.post('/oauth/refresh'),
  async 'POST /oauth/logout'() {
    const browser = await stack.browser().signIn();
    return () => browser.post('/oauth/logout');
  },
  async 'POST /oauth/handoff'() {
    const verifier = randomUUID();
    const handoff_challenge = createHash('sha256').update(verifier).digest('base64url');
    const { pathname, search } = await stack.browser().beginSignIn({ handoff_challenge });
    return post('/oauth/handoff', {
      verifier,
      code: (await stack.call(pathname + search)).location.split('=')[1],
    });
  },
  'ANY /api/{upstream}': () => () => person.call('/api/core'),
  'ANY /api/{upstream}/{path+}': () => () => person.call('/api/core/orders'),
  authorizer: () => event('authorizer', { routeArn: 'arn/stage/GET/orders', cookies: person.cookies() }),
  'POST /user-password-auth': () => post('/user-password-auth', credentials('ada@example.org')),
  'POST /srp/init': () => post('/srp/init', { ...credentials('ada@example.org'), srp_a: '2a' }),
  'POST /srp/auth': async () => post('/srp/auth', await srpProof(stack, 'ada@example.org', PASSWORD, 'app')),
  async 'POST /challenge'() {
    const { session } = ok(
      await post('/srp/auth', await srpProof(stack, 'mfa@example.org', PASSWORD, 'app'))(),
    );
    return saved('cognito-challenge', { MFA_SESSION: session });
  },
  'POST /sign-up': () => post('/sign-up', newUser()),
  'POST /sign-up/resend': () => post('/sign-up/resend', { username: pool.users.at(-1).email }),
  async 'GET /activate'() {
    await post('/sign-up', newUser())();
    return get(`/activate${new URL(pool.users.at(-1).link).search}`);
  },
  async 'POST /user-registration'() {
    const MACHINE_TOKEN = await pool.sign({ sub: 'machine', token_use: 'access', client_id: 'machine' });
    return saved('cognito-registration', { MACHINE_TOKEN });
  },
  'POST /webhooks/{source}': () => () => stack.call('/webhooks/shop', delivery(KEY, {})),
  'POST /webhooks/{source}/{key}': () => post(`/webhooks/riseact/${URL_KEY}`, { id: randomUUID() }),
  async worker() {
    // A key under a day old is read again every ten seconds, with the one before it.
    stack.aws.inject(
      ({ input }) => input.SecretId?.includes('/forward/'),
      async (call, pass) => ({ json: { ...JSON.parse((await pass()).body), CreatedDate: 1 } }),
    );
    const { id } = ok(await stack.call('/webhooks/shop', delivery(KEY, {})));
    return event('worker', { Records: [{ messageId: id, body: id }] });
  },
  'POST /wallet/challenge': () => () => person.post('/wallet/challenge'),
  async 'POST /wallet'() {
    const json = await walletProof(person, newAccount());
    return () => person.post('/wallet', { json });
  },
  'GET /claims': () => () => person.call('/claims'),
  'DELETE /wallet': () => () => person.post('/wallet', { method: 'DELETE' }),
  'POST /vouchers/{campaign}': () => order,
  'GET /vouchers': () => order().then(() => get(`/vouchers?wallet=${PAYEE}`)),
  'GET /vouchers/{campaign}': () => order().then(() => get('/vouchers/drop')),
  'GET /vouchers/{campaign}/{id}': async () => get(`/vouchers/drop/${ok(await order()).id}`),
  'GET /merkle/{name}': () => saved('merkle-round'),
  'GET /merkle/{name}/{account}': () => saved('merkle-proofs'),
  'GET /x402/supported': () => saved('x402-supported'),
  'POST /x402/verify': async () => post('/x402/verify', await settlement()),
  'POST /x402/settle': async () => post('/x402/settle', await settlement()),
  'GET /x402/status': async () =>
    get(`/x402/status?id=${ok(await post('/x402/settle', await settlement())()).extra.id}`),
  'ANY /paid/{route}': () => buy('/paid/report'),
  'ANY /paid/{route}/{path+}': () => buy('/paid/report/2026'),
  'POST /relay/{name}': async () => post('/relay/club', await forwardRequest(forwarder, club, newAccount())),
  sweep: () => event('sweep', {}),
  'GET /contracts/{name}': () => saved('contracts'),
  'GET /contracts/{name}/{method}': () => get(`/contracts/club/balanceOf?guest=${PAYEE}`),
  'POST /contracts/{name}/{method}': () => post('/contracts/club/sign', { from: PAYEE, args: ['hello'] }),
  'GET /contracts/{name}/receipts/{hash}': async () =>
    get(`/contracts/club/receipts/${(await club.write('sign', 'hello')).transactionHash}`),
  'GET /contracts/{name}/subgraph/{query}': () => saved('subgraph-named'),
  'POST /contracts/{name}/subgraph': () => saved('subgraph-custom', { API_KEY: stack.apiKey }),
  'GET /metastable/vaults/{vault}': () => saved('sui-vault'),
  'GET /metastable/vaults/{vault}/prices': () => saved('sui-prices'),
  'POST /metastable/quote': () =>
    post('/metastable/quote', { side: 'mint', amount_in: '1000', meta_coin: '0xa::musd::MUSD', coin: COIN }),
  'POST /metastable/transaction': () => saved('sui-transaction'),
};

const page = readFileSync(join(root, 'docs/performance.md'), 'utf8');
const listed = Object.fromEntries(
  [...page.matchAll(/^\| (`[^|]+) \| (\d+) \| (\d+) \|/gm)].flatMap(([, names, ...counts]) =>
    names.split(', ').map((name) => [name.slice(1, -1), counts.map(Number)]),
  ),
);

for (const { name, routes } of functions) {
  for (const route of routes.length ? routes : [name]) {
    test(route, async () => {
      const counted = [];
      for (const isCold of [true, false]) {
        const call = await calls[route]();
        if (isCold) await stack.pools[name].kill();
        trips = 0;
        const answer = await call();
        counted.push(trips);
        assert.ok(
          answer.status < 400 && !answer.json?.errorReason && !answer.json?.invalidReason,
          JSON.stringify(answer.json),
        );
      }
      assert.deepEqual(counted, listed[route]);
    });
  }
}
