// The API Gateway authorizer, and the library's verifier.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { SignJWT, UnsecuredJWT, exportSPKI } from 'jose';
import { ok } from './support/client.mjs';
import { newKey, startFaultyProvider } from './support/faulty-provider.mjs';
import { Pool } from './support/lambda.mjs';
import { binary } from './support/process.mjs';
import { Stack } from './support/stack.mjs';
import { startStrictCognito } from './support/strict-cognito.mjs';

let stack, fake, pool, otherPool;
before(async () => {
  [fake, pool, otherPool] = await Promise.all([
    startFaultyProvider(),
    startStrictCognito(),
    startStrictCognito(),
  ]);
  stack = await Stack.start({
    config: `${fake.config('main', 'audience = "api"')}\n${fake.config('same', 'audience = "app"')}
      ${pool.config('app')}\n${otherPool.config('admin')}
      [authorizer]
      providers = ["main", "app"]
      require_live_token = true
      paths."/reports" = { providers = ["main"], scopes = ["reports:read"] }
      paths."/admin" = { providers = ["admin"], groups = ["staff"] }
      paths."/same" = { providers = ["same"] }`,
    secrets: { ...fake.secrets, ...pool.secrets },
  });
});
after(() => ([fake, pool, otherPool].forEach((it) => it.close()), stack.stop()));

const arn = (method, path) => `arn:aws:execute-api:us-east-1:123456789012:api/prod/${method}${path}`;
const bearer = (token) => ({ authorization: `Bearer ${token}` });
const httpApi = (headers, { method = 'GET', path = '/orders', cookies } = {}) =>
  stack.invoke('authorizer', {
    version: '2.0',
    type: 'REQUEST',
    routeArn: arn(method, path),
    headers,
    cookies,
  });
const passes = async (token, path) => (await httpApi(bearer(await token), { path })).isAuthorized;
const access = (claims) => fake.sign({ aud: 'api', scope: 'a b', ...claims });
const cognito = (claims, from = pool) =>
  from.sign({ sub: 'ada', token_use: 'access', client_id: 'app', ...claims });

test('a bearer JWT passes its principal on, and with warm keys makes no network call', async () => {
  const headers = bearer(await access());
  assert.deepEqual(await httpApi(headers), {
    isAuthorized: true,
    context: { via: 'jwt', sub: 'bob', provider: 'main', scope: 'a b', groups: '[]' },
  });
  const calls = () => [fake.requests.length, stack.aws.calls.length];
  const earlier = calls();
  assert.equal((await httpApi(headers)).isAuthorized, true);
  assert.deepEqual(calls(), earlier);
});

test('a cookie passes, needs its CSRF token to write, and stops at logout', async () => {
  const browser = await stack.browser().signIn({ provider: 'main' });
  const [cookies, csrf] = [browser.cookies(), { 'x-csrf-token': browser.session.csrf_token }];
  const { context } = await httpApi({}, { cookies });
  assert.deepEqual([context.via, context.sub, context.email_verified], ['login', 'bob', false]);
  const allowed = async (headers, request) => (await httpApi(headers, { cookies, ...request })).isAuthorized;
  assert.deepEqual(
    [await allowed({}, { method: 'POST' }), await allowed(csrf, { method: 'POST' })],
    [false, true],
  );
  assert.deepEqual(
    [await allowed({}, { path: '/reports' }), await allowed({}, { path: '/admin' })],
    [false, false],
  );
  await stack.alter('credential', { expires_at: { N: '1' } });
  assert.equal(await allowed({}), false);
  ok(await browser.post('/oauth/refresh'));
  assert.equal(await allowed({}), true);
  ok(await browser.post('/oauth/logout'));
  assert.equal(await allowed({}), false);
});

test("a path's rule asks for its scopes and groups, in every spelling of the path", async () => {
  assert.deepEqual(
    [
      await passes(access(), '/reports/1'),
      await passes(access({ scope: undefined, scp: ['reports:read'] }), '/reports/1'),
    ],
    [false, true],
  );
  const admin = (groups) => cognito({ client_id: 'admin', 'cognito:groups': groups }, otherPool);
  assert.deepEqual(
    [await passes(admin(['staff']), '/admin'), await passes(admin(['guests']), '/admin')],
    [true, false],
  );
  for (const path of ['/ADMIN/x', '/%61dmin', '//admin', '/orders/../admin', '/admin;a=b'])
    assert.equal(await passes(access(), path), false, path);
  assert.equal(await passes(access(), '/administration'), true);
  assert.equal(await passes(admin(['staff']), '/ADMIN'), false, 'nor does a spelling escape the top rule');
});

test('a REST API gets a policy, or exactly "Unauthorized"', async () => {
  const rest = (more, path = '/orders') =>
    stack.invoke('authorizer', { methodArn: arn('GET', path), ...more });
  const statement = (Effect, path) => [{ Action: 'execute-api:Invoke', Effect, Resource: arn('GET', path) }];
  const header = `Bearer ${await access()}`;
  for (const event of [
    { type: 'REQUEST', headers: { Authorization: header } },
    { type: 'TOKEN', authorizationToken: header },
  ]) {
    const { principalId, policyDocument, context } = await rest(event);
    assert.deepEqual([principalId, policyDocument.Statement], ['bob', statement('Allow', '/orders')]);
    assert.ok(Object.values(context).every((value) => typeof value !== 'object'));
    assert.deepEqual((await rest(event, '/reports')).policyDocument.Statement, statement('Deny', '/reports'));
  }
  assert.equal((await rest({ type: 'REQUEST', headers: null })).errorMessage, 'Unauthorized');
  assert.equal((await rest({ version: '1.0', type: 'REQUEST' })).policyDocument.Statement[0].Effect, 'Deny');
});

describe('a forged token is refused:', () => {
  const claims = () => ({ iss: fake.url, aud: 'api', sub: 'bob', exp: 4_000_000_000 });
  const forgeries = {
    'alg none': () => new UnsecuredJWT(claims()).encode(),
    'HS256 with the public key': async () =>
      new SignJWT(claims())
        .setProtectedHeader({ alg: 'HS256', kid: fake.keys[0].kid })
        .sign(Buffer.from(await exportSPKI(fake.keys[0].publicKey))),
    "a stranger's key": async () => fake.sign(claims(), await newKey(fake.keys[0].kid)),
    'the wrong pool': () => cognito({}, otherPool),
    "the wrong pool, under the right pool's name": () => cognito({ iss: pool.issuer }, otherPool),
    'another app client': () => cognito({ client_id: 'other' }),
    'another audience': () => access({ aud: 'elsewhere' }),
    'a Cognito ID token as access token': () => cognito({ token_use: 'id', aud: 'app' }),
    'an OIDC ID token as access token': () => fake.sign({ nonce: 'n' }),
    expired: () => access({ exp: Math.floor(Date.now() / 1000) - 2 }),
    'not valid yet': () => access({ nbf: 4_000_000_000 }),
    'no token at all': () => 'a.b.c',
  };
  test('(the genuine ones pass)', async () =>
    assert.deepEqual([await passes(access()), await passes(cognito())], [true, true]));
  for (const [name, forge] of Object.entries(forgeries))
    test(name, async () => assert.equal(await passes(forge()), false));
  test('an ID token where the API goes by the client’s name', async () =>
    assert.deepEqual(
      [await passes(fake.sign({}), '/same'), await passes(fake.sign({ nonce: 'n' }), '/same')],
      [true, false],
    ));
});

test('keys that cannot be fetched are an error, not a refusal', async (t) => {
  await stack.pools.authorizer.kill();
  fake.on['/jwks'] = () => ({ status: 500 });
  t.after(fake.reset);
  assert.match((await httpApi(bearer(await access()))).errorMessage, /did not answer/);
});

test("a user's own Lambda verifies tokens with the library", async (t) => {
  const own = new Pool('own', stack.env, 1, [binary('examples/own_lambda')]);
  t.after(() => own.kill());
  const invoke = async (token) =>
    own.invoke({
      version: '2.0',
      rawPath: '/',
      headers: bearer(await token),
      requestContext: { http: { method: 'GET' } },
    });
  assert.equal((await invoke(access({ scope: 'orders:read' }))).body, 'Hello, bob');
  assert.deepEqual([(await invoke(access())).statusCode, (await invoke(cognito())).statusCode], [403, 401]);
});
