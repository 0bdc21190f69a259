// Cognito: against cognito-local where it can, and against a strict pool where it cannot.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { CognitoIdentityProvider } from '@aws-sdk/client-cognito-identity-provider';
import { jwtVerify } from 'jose';
import { assertProblem, call, ok } from './support/client.mjs';
import { eventually, freePort, root, scratch, start, times } from './support/process.mjs';
import { srpProof } from './support/srp.mjs';
import { Stack } from './support/stack.mjs';
import { CODE, startStrictCognito } from './support/strict-cognito.mjs';

const PASSWORD = 'Correct horse 1';
const METABASE_KEY = 'ab'.repeat(32);
const SIGN_UP =
  'sign_up = { attributes = ["email"], success_url = "https://app.test/yes", failure_url = "https://app.test/no" }';

describe('with cognito-local', () => {
  let stack, local, admin, pools;

  before(async () => {
    stack = await Stack.listen();
    const port = await freePort();
    const endpoint = `http://127.0.0.1:${port}`;
    const main = join(root, 'node_modules/cognito-local/lib/bin/start.js');
    local = start(process.execPath, [main], { HOST: '127.0.0.1', PORT: port, CODE }, scratch());
    await eventually(() => call(`${endpoint}/health`).catch(() => false));
    admin = new CognitoIdentityProvider({
      endpoint,
      region: 'local',
      credentials: { accessKeyId: 'test', secretAccessKey: 'test' },
    });
    const create = async (name, more) => {
      const { Id } = (
        await admin.createUserPool({
          PoolName: name,
          UsernameAttributes: ['email'],
          AutoVerifiedAttributes: ['email'],
        })
      ).UserPool;
      const client = {
        UserPoolId: Id,
        ClientName: name,
        GenerateSecret: true,
        CallbackURLs: [`${stack.url}/oauth/callback`],
      };
      const { ClientId, ClientSecret } = (await admin.createUserPoolClient(client)).UserPoolClient;
      const config = `[providers.${name}]\nkind = "cognito"\nissuer = "${endpoint}/${Id}"\ndomain = "${endpoint}"
        client_id = "${ClientId}"\nclient_secret = { secret = "${name}" }\n${more}`;
      return { Id, ClientId, config, secret: [`auth/${name}`, ClientSecret] };
    };
    pools = {
      app: await create('app', `password_auth = true\n${SIGN_UP}`),
      admin: await create('admin', ''),
    };
    await stack.deploy({
      config: `${pools.app.config}\n${pools.admin.config}
        [sessions]
        default_provider = "app"
        [metabase]
        provider = "admin"
        url = "https://metabase.test"
        key = { secret = "key" }
        groups = ["analysts"]
        [authorizer]
        providers = ["app"]
        paths."/admin" = { providers = ["admin"] }`,
      secrets: Object.fromEntries([pools.app.secret, pools.admin.secret, ['metabase/key', METABASE_KEY]]),
    });
    stack.confidential.add(PASSWORD);
    await addUser(pools.app, 'ada@example.org');
  });
  after(() => Promise.all([local.stop(), stack.stop()]));

  async function addUser({ Id: UserPoolId }, email, { verified = true, Permanent = true } = {}) {
    const attributes = { email, ...(verified && { email_verified: 'true' }) };
    const UserAttributes = Object.entries(attributes).map(([Name, Value]) => ({ Name, Value }));
    const { User } = await admin.adminCreateUser({
      UserPoolId,
      Username: email,
      UserAttributes,
      MessageAction: 'SUPPRESS',
    });
    await admin.adminSetUserPassword({ UserPoolId, Username: email, Password: PASSWORD, Permanent });
    return User.Username;
  }

  /** Fills in the hosted UI's form, and follows it to our callback. */
  async function hostedUi(browser, path, username) {
    const form = new URL((await browser.call(path)).location);
    const body = new URLSearchParams({
      ...Object.fromEntries(form.searchParams),
      username,
      password: PASSWORD,
    });
    return browser.call((await call(form.origin + form.pathname, { body })).location);
  }

  test('a password signs in, refreshes and logs out', async () => {
    const browser = stack.browser();
    const attempt = (username, password) =>
      browser.call('/user-password-auth', { json: { username, password } });
    const refusals = [
      await attempt('ada@example.org', 'wrong'),
      await attempt('nobody@example.org', PASSWORD),
    ];
    assertProblem(refusals[0], 401, 'bad_credentials');
    assert.equal(refusals[0].text, refusals[1].text);
    assert.equal(ok(await attempt('ada@example.org', PASSWORD)).user.email, 'ada@example.org');
    await browser.loadSession();
    ok(await browser.post('/oauth/refresh'));
    assert.equal(ok(await browser.post('/oauth/logout')).revoked, true);
  });

  test('passwords are opt-in, and no form on another site can send one', async () => {
    const json = { username: 'ada@example.org', password: PASSWORD };
    assertProblem(
      await stack.call('/user-password-auth', { json: { ...json, provider: 'admin' } }),
      404,
      'unknown_provider',
    );
    assertProblem(
      await stack.call('/user-password-auth', { body: JSON.stringify(json) }),
      400,
      'bad_field',
      /Content-Type/,
    );
    assertProblem(
      await stack.call('/user-password-auth', { json, headers: { origin: 'https://evil.test' } }),
      403,
      'bad_origin',
    );
  });

  test('sign-up, then activation by a link that hides the name', async () => {
    const json = {
      username: 'new@example.org',
      password: PASSWORD,
      attributes: { email: 'new@example.org' },
    };
    assertProblem(
      await stack.call('/sign-up', { json: { ...json, attributes: { 'custom:role': 'admin' } } }),
      400,
      'bad_field',
      /custom:role/,
    );
    const { status, json: made } = await stack.call('/sign-up', { json });
    assert.deepEqual(
      [status, made.confirmed, /new/.test(made.activation_url.replace(/user=[^&]*/, ''))],
      [201, false, false],
    );
    assertProblem(await stack.call('/sign-up', { json }), 409, 'user_exists');
    assertProblem(await stack.call('/user-password-auth', { json }), 403, 'sign_in_denied', /activated/);

    const visit = async (url) => (await call(url)).location;
    assert.equal(await visit(`${made.activation_url}000000`), 'https://app.test/no?error=bad_credentials');
    assert.equal(
      await visit(made.activation_url.replace(/user=[^&]*/, 'user=new%40example.org') + CODE),
      'https://app.test/no?error=bad_link',
    );
    assert.equal(await visit(made.activation_url + CODE), 'https://app.test/yes');
    ok(await stack.call('/user-password-auth', { json }));
  });

  test('the hosted UI signs in from /oauth/init, refreshes, and has its own logout parameters', async () => {
    const browser = stack.browser();
    assert.equal((await hostedUi(browser, '/oauth/init', 'ada@example.org')).location, `${stack.url}/`);
    assert.equal((await browser.loadSession()).session.provider, 'app');
    ok(await browser.post('/oauth/refresh'));
    const url = new URL(ok(await browser.post('/oauth/logout')).logout_url);
    assert.deepEqual(
      [url.pathname, Object.fromEntries(url.searchParams)],
      ['/logout', { client_id: pools.app.ClientId, logout_uri: `${stack.url}/` }],
    );
  });

  test("one pool's token never passes as another's, though they share a signing key here", async () => {
    await addUser(pools.admin, 'root@example.org');
    const tokensOf = async ({ ClientId }, USERNAME) =>
      (
        await admin.initiateAuth({
          ClientId,
          AuthFlow: 'USER_PASSWORD_AUTH',
          AuthParameters: { USERNAME, PASSWORD },
        })
      ).AuthenticationResult;
    const [user, boss] = [
      await tokensOf(pools.app, 'ada@example.org'),
      await tokensOf(pools.admin, 'root@example.org'),
    ];
    const passes = async (path, token) => {
      const routeArn = `arn:aws:execute-api:us-east-1:1:api/$default/GET${path}`;
      return (
        await stack.invoke('authorizer', {
          version: '2.0',
          routeArn,
          headers: { authorization: `Bearer ${token}` },
        })
      ).isAuthorized;
    };
    assert.deepEqual(
      [await passes('/me', user.AccessToken), await passes('/admin/x', boss.AccessToken)],
      [true, true],
    );
    assert.deepEqual(
      [
        await passes('/me', boss.AccessToken),
        await passes('/admin/x', user.AccessToken),
        await passes('/me', user.IdToken),
      ],
      [false, false, false],
    );
  });

  test('Metabase gets a short token for a verified admin, with listed groups only', async () => {
    const Username = await addUser(pools.admin, 'analyst@example.org');
    for (const GroupName of ['analysts', 'Administrators']) {
      await admin.createGroup({ UserPoolId: pools.admin.Id, GroupName });
      await admin.adminAddUserToGroup({ UserPoolId: pools.admin.Id, GroupName, Username });
    }
    const browser = stack.browser();
    const url = new URL(
      (await hostedUi(browser, '/metabase/init?return_to=/dashboard/1', 'analyst@example.org')).location,
    );
    assert.deepEqual(
      [url.origin + url.pathname, url.searchParams.get('return_to')],
      ['https://metabase.test/auth/sso', '/dashboard/1'],
    );
    const { email, groups, iat, exp } = (
      await jwtVerify(url.searchParams.get('jwt'), Buffer.from(METABASE_KEY))
    ).payload;
    assert.deepEqual(
      [email, groups, exp - iat, browser.cookies()],
      ['analyst@example.org', ['analysts'], 60, []],
    );

    await addUser(pools.admin, 'unverified@example.org', { verified: false });
    assertProblem(await hostedUi(browser, '/metabase/init', 'unverified@example.org'), 403, 'sign_in_denied');
    assertProblem(await stack.call('/metabase/init?return_to=//evil.test'), 400, 'bad_field');
    assert.equal((await stack.sendSaved('metabase-init')).status, 302);
  });
});

describe('with a pool that checks every proof and hash', () => {
  let stack, pool;

  before(async () => {
    pool = await startStrictCognito();
    const hook = 'registration_hook = { provider = "machine", scopes = ["hooks/post"] }';
    stack = await Stack.start({
      config: `${pool.config('app', `password_auth = true\n${SIGN_UP}\n${hook}`)}
        ${pool.config('rotating', 'refresh_rotation = true')}
        ${pool.config('machine')}
        [sessions]
        default_provider = "app"`,
      secrets: pool.secrets,
    });
    stack.confidential.add(PASSWORD);
    pool.addUser('ada@example.org', PASSWORD);
  });
  after(() => (pool.close(), stack.stop()));

  async function signIn(provider) {
    const browser = stack.browser();
    ok(
      await browser.call('/srp/auth', { json: await srpProof(stack, 'ada@example.org', PASSWORD, provider) }),
    );
    return browser.loadSession();
  }

  test('SRP signs in with the right password, and not with a wrong one', async () => {
    assert.equal((await signIn()).session.user.email_verified, true);
    assertProblem(
      await stack.call('/srp/auth', { json: await srpProof(stack, 'ada@example.org', 'wrong') }),
      401,
      'bad_credentials',
    );
  });

  test('a challenge cannot be forged, or turned to another user', async () => {
    const other = pool.addUser('other@example.org', 'another');
    const proof = await srpProof(stack, 'ada@example.org', PASSWORD);
    assertProblem(
      await stack.call('/srp/auth', { json: { ...proof, session: `${proof.session.slice(0, -4)}AAAA` } }),
      400,
      'bad_state',
    );
    proof.responses.USERNAME = other.name;
    assert.equal(ok(await stack.call('/srp/auth', { json: proof })).user.email, 'ada@example.org');
  });

  test('a new password and then an MFA code follow, and only the last step sets a cookie', async () => {
    pool.addUser('fresh@example.org', 'temporary', { temporary: true, mfa: true });
    const browser = stack.browser();
    const answer = ({ session }, responses) => browser.call('/challenge', { json: { session, responses } });
    const first = ok(
      await browser.call('/srp/auth', { json: await srpProof(stack, 'fresh@example.org', 'temporary') }),
    );
    assertProblem(await answer(first, { NEW_PASSWORD: 'short' }), 400, 'bad_field', /policy/);
    const grab = { NEW_PASSWORD: PASSWORD, 'userAttributes.custom:role': 'admin' };
    assertProblem(await answer(first, grab), 400, 'bad_field', /not asked for/);
    const second = ok(await answer(first, { NEW_PASSWORD: PASSWORD }));
    assertProblem(
      await answer(second, { SOFTWARE_TOKEN_MFA_CODE: '000000' }),
      401,
      'bad_credentials',
      /code/,
    );
    assert.deepEqual(
      [first.challenge, second.challenge, browser.cookies()],
      ['NEW_PASSWORD_REQUIRED', 'SOFTWARE_TOKEN_MFA', []],
    );
    ok(await answer(second, { SOFTWARE_TOKEN_MFA_CODE: CODE }));
    await browser.loadSession();
  });

  for (const [provider, operation] of [
    ['app', 'InitiateAuth'],
    ['rotating', 'GetTokensFromRefreshToken'],
  ]) {
    test(`with rotation ${provider === 'app' ? 'off' : 'on'}: renewal, a wrong client secret, and revocation`, async (t) => {
      const browser = await signIn(provider);
      ok(await browser.post('/oauth/refresh'));
      (await times(10, () => browser.post('/oauth/refresh'))).map(ok);
      assert.equal(pool.calls.at(-1), operation);

      const { secret } = pool;
      t.after(() => (pool.secret = secret));
      pool.secret = 'changed';
      assertProblem(await browser.post('/oauth/refresh'), 502, 'provider_failed');
      pool.secret = secret;
      ok(await browser.post('/oauth/refresh'));
      pool.refreshTokens.clear();
      assertProblem(await browser.post('/oauth/refresh'), 401, 'not_signed_in');

      ok(await (await signIn(provider)).post('/oauth/logout'));
      assert.equal(pool.refreshTokens.size, 0);
    });
  }

  test('the post-confirmation hook takes a machine token only, and is recorded once', async () => {
    const token = (client_id, scope) => pool.sign({ sub: client_id, token_use: 'access', client_id, scope });
    const send = async (...claims) =>
      stack.sendSaved('cognito-registration', { MACHINE_TOKEN: await token(...claims) });
    assert.deepEqual(
      [(await send('app', 'hooks/post')).status, (await send('machine', 'other')).status],
      [401, 403],
    );
    assert.deepEqual(
      [(await send('machine', 'hooks/post')).json, (await send('machine', 'hooks/post')).json],
      [{ duplicate: false }, { duplicate: true }],
    );
    const events = (await stack.items('event')).map((item) => JSON.parse(Buffer.from(item.body.B)));
    assert.deepEqual(
      events.map(({ type, data }) => [type, data.user.email]),
      [['user.confirmed', 'grace@example.org']],
    );
  });

  test('the saved events work, and a link that a mail scanner opened first still succeeds', async () => {
    const status = async (...saved) => (await stack.sendSaved(...saved)).status;
    assert.deepEqual(
      [
        await status('cognito'),
        await status('cognito-srp-init'),
        await status('cognito-sign-up'),
        await status('cognito-resend'),
      ],
      [200, 200, 201, 200],
    );
    const ACTIVATION_QUERY = new URL(pool.users.at(-1).link).search.slice(1);
    for (let visit = 0; visit < 2; visit++) {
      assert.equal(
        (await stack.sendSaved('cognito-activate', { ACTIVATION_QUERY })).location,
        'https://app.test/yes',
      );
    }
    pool.users.at(-1).mfa = true;
    const { session, responses } = await srpProof(stack, 'grace@example.org', PASSWORD);
    const values = {
      SRP_SESSION: session,
      SRP_SIGNATURE: responses.PASSWORD_CLAIM_SIGNATURE,
      SRP_TIMESTAMP: responses.TIMESTAMP,
    };
    const { json } = await stack.sendSaved('cognito-srp-auth', values);
    assert.equal(
      (await stack.sendSaved('cognito-challenge', { MFA_SESSION: json.session })).json.user.email,
      'grace@example.org',
    );
  });
});
