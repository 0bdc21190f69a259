// template.yaml, events/ and the binaries agree, and work under AWS's own tools.
import assert from 'node:assert/strict';
import { chmodSync, copyFileSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { accounts } from './support/chain.mjs';
import { Browser, call } from './support/client.mjs';
import {
  cli,
  eventually,
  freePort,
  functionBinary,
  root,
  run,
  scratch,
  start,
  startDev,
} from './support/process.mjs';
import { STACK, allows, functions, routeOf, template } from './support/template.mjs';

const VISITOR = '0x70997970C51812dc3A010C7d01b50e0d17dc79C8';
const venv = (program) => join(root, '.venv/bin', program);
const eventFiles = readdirSync(join(root, 'events')).map((file) => ({
  file,
  text: readFileSync(join(root, 'events', file), 'utf8'),
}));

test('the template, the events and the routes that dev serves agree', async () => {
  const served = (await cli(['routes'])).stdout
    .trim()
    .split('\n')
    .map((line) => line.split(/\s+/).join(' '));
  assert.deepEqual(
    functions.flatMap(({ name, routes }) => routes.map((route) => `${route} ${name}`)).sort(),
    served.sort(),
  );

  const events = eventFiles
    .map(({ text }) => JSON.parse(text))
    .filter((event) => event.routeKey && !event.type);
  assert.deepEqual(events.map((event) => event.routeKey).sort(), functions.flatMap((it) => it.routes).sort());
  for (const { rawPath, routeKey, requestContext } of events) {
    assert.equal(routeOf(requestContext.http.method, rawPath).routeKey, routeKey);
  }

  const binaries = readdirSync(join(root, 'functions/src/bin')).map((file) => file.replace('.rs', ''));
  assert.deepEqual(functions.map((it) => it.name).sort(), binaries.sort());
});

test('each secret can be read by the functions that need it, and by no other', () => {
  const readers = (resource) =>
    functions
      .map((it) => it.name)
      .filter((name) => allows(name, { action: 'secretsmanager:GetSecretValue', resource }));
  assert.deepEqual(readers(`${STACK}/voucher/x`), ['voucher-sign']);
  assert.deepEqual(readers(`${STACK}/webhook/x`), ['webhook']);
  assert.deepEqual(readers('SealingKey'), ['callback', 'refresh', 'proxy', 'cognito', 'worker']);
  assert.deepEqual(readers(`${STACK}/forward/x`), ['worker']);
  assert.deepEqual(readers(`${STACK}/relayer/x`), ['x402-settle', 'paywall', 'sweep']);
  assert.deepEqual(readers('another-stack/voucher/x'), []);
});

test('no function can make itself an API key', () => {
  for (const { name } of functions) {
    for (const action of ['dynamodb:PutItem', 'dynamodb:UpdateItem']) {
      assert.ok(!allows(name, { action, resource: 'Table.Arn', keys: ['apikey#all'] }), name);
    }
  }
});

test('the table and the key that opens it outlive the stack', () => {
  const { Table, SealingKey } = template.Resources;
  for (const { DeletionPolicy, UpdateReplacePolicy } of [Table, SealingKey]) {
    assert.match(`${DeletionPolicy} ${UpdateReplacePolicy}`, /^Retain\w* Retain$/);
  }
  assert.equal(Table.Properties.PointInTimeRecoverySpecification.PointInTimeRecoveryEnabled, true);
});

test('sam validate --lint passes', async () => {
  const env = {
    HOME: scratch(),
    SAM_CLI_TELEMETRY: '0',
    AWS_ACCESS_KEY_ID: 'test',
    AWS_SECRET_ACCESS_KEY: 'test',
    AWS_ENDPOINT_URL: 'http://127.0.0.1:1',
  };
  const { code, stdout, stderr } = await run(
    venv('sam'),
    ['validate', '--lint', '--region', 'us-east-1'],
    env,
    { cwd: root },
  );
  assert.equal(code, 0, stdout + stderr);
});

describe("under AWS's Lambda emulator, against the demo", () => {
  const emulator = join(scratch(), 'aws-lambda-rie');
  let dev;

  before(async () => {
    const { stdout } = await run(venv('python'), ['-c', 'import samcli; print(samcli.__path__[0])']);
    copyFileSync(
      join(stdout.trim(), `local/rapid/aws-lambda-rie-${process.arch === 'arm64' ? 'arm64' : 'x86_64'}`),
      emulator,
    );
    chmodSync(emulator, 0o755);
    dev = await startDev();
  });
  after(() => dev.stop('SIGTERM'));

  async function invoke(name, event) {
    const [front, api] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
    const flags = ['--runtime-interface-emulator-address', front, '--runtime-api-address', api];
    const child = start(emulator, [...flags, functionBinary(name)], dev.lambda_env);
    try {
      const url = `http://${front}/2015-03-31/functions/function/invocations`;
      return JSON.parse((await eventually(() => call(url, { body: event }).catch(() => false))).text);
    } finally {
      await child.stop('SIGTERM');
    }
  }

  /** No saved event can hold a live login, so those have words in capitals to replace. */
  async function withLiveValues(text) {
    const [starting, signedIn] = [new Browser(dev.url), await new Browser(dev.url).signIn()];
    const { message } = (await signedIn.post('/wallet/challenge', { json: { address: VISITOR } })).json;
    const values = {
      // Escaped for the body, and again for the event around it.
      WALLET_MESSAGE: message.replaceAll('\n', '\\\\n'),
      WALLET_SIGNATURE: await accounts[1].signMessage({ message }),
      CALLBACK_QUERY: (await starting.beginSignIn()).search.slice(1),
      FLOW_COOKIE: starting.cookies()[0],
      SESSION_COOKIE: signedIn.cookies()[0],
      VOUCHER_ID: (
        await call(`${dev.url}/vouchers/members`, {
          json: { to: [VISITOR] },
          headers: { authorization: `Bearer ${dev.api_key}` },
        })
      ).json.id,
      CSRF_TOKEN: signedIn.session.csrf_token,
    };
    return text.replace(/[A-Z]+_[A-Z]+/g, (word) => values[word] ?? word);
  }

  const expected = {
    'authorize.json': [302, /demo\/provider\/authorize/],
    'callback.json': [302, /countersign=/],
    'session.json': [200, /demo-user/],
    'refresh.json': [200, /expires_at/],
    'logout.json': [200, /logout_url/],
    'init.json': [302, /demo\/provider\/authorize/],
    'preflight.json': [204, /./],
    'proxy.json': [200, /hello/],
    'proxy-root.json': [200, /hello/],
    'authorizer.json': [undefined, /"isAuthorized":true/],
    'webhook.json': [200, /evt_/],
    'voucher-sign.json': [200, /signature/],
    'voucher-read.json': [200, /vch_/],
    'voucher-read-wallet.json': [200, /vch_/],
    'voucher-read-one.json': [200, /issued/],
    'x402-verify.json': [200, /isValid\\":true/],
    'x402-settle.json': [200, /success\\":true/],
    'x402-status.json': [200, /settled/],
    'paywall.json': [402, /payment-required/],
    'paywall-path.json': [402, /report\/2026/],
    'contracts.json': [200, /claimMembership/],
    'contracts-read.json': [200, /approves\\":true/],
    'contracts-prepare.json': [200, /gas/],
    'contracts-receipt.json': [404, /not mined/],
    'metastable-quote.json': [200, /49995000/],
    'worker.json': [undefined, /"batchItemFailures":\[\]/],
    'webhook-riseact.json': [200, /evt_/],
    'wallet-challenge.json': [200, /wants you to sign in/],
    'wallet-link.json': [200, /linked_at/],
    'wallet-unlink.json': [200, /null/],
    'wallet-claims.json': [200, /claims/],
    'sweep.json': [undefined, /"open":0/],
    'x402-supported.json': [200, /base-sepolia/],
  };
  // These need settings that the demo lacks. The tests of those send these events.
  const elsewhere = /^(merkle|cognito|metabase|handoff|callback-own|subgraph|relay|sui)/;
  for (const { file, text } of eventFiles.filter(({ file }) => !elsewhere.test(file))) {
    test(`events/${file}`, async () => {
      const owner = functions.find(({ routes }) => routes.includes(JSON.parse(text).routeKey));
      const name = owner?.name ?? file.replace('.json', '');
      const answer = await invoke(name, await withLiveValues(text));
      assert.equal(answer.statusCode, expected[file][0], JSON.stringify(answer));
      assert.match(JSON.stringify(answer), expected[file][1]);
    });
  }
});
