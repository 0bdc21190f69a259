// The code flow, against oidc-provider and against a provider that lies.
import assert from 'node:assert/strict';
import { after, before, beforeEach, describe, test } from 'node:test';
import { SignJWT, UnsecuredJWT, decodeJwt, exportSPKI } from 'jose';
import { faults } from './support/aws.mjs';
import { assertProblem, ok } from './support/client.mjs';
import { newKey, startFaultyProvider } from './support/faulty-provider.mjs';
import { startOidc } from './support/oidc.mjs';
import { eventually, tally, times } from './support/process.mjs';
import { Stack } from './support/stack.mjs';

let stack, oidc, fake;
const main = { provider: 'main' };
const faulty = { provider: 'faulty' };

before(async () => {
  stack = await Stack.listen();
  [oidc, fake] = await Promise.all([startOidc(stack.url), startFaultyProvider()]);
  await stack.deploy({
    config: `${oidc.config('main')}\n${fake.config('faulty')}
      ${fake.config('own', 'own_callback = true')}
      [sessions]
      return_to = ["https://shop.example.org/account"]`,
    secrets: { ...oidc.secrets, ...fake.secrets },
  });
});
beforeEach(() => fake.reset());
after(async () => {
  oidc.close();
  fake.close();
  for (const token of oidc.tokens) stack.confidential.add(token);
  await stack.stop();
});

async function assertRefused(browser, url, ...problem) {
  assertProblem(await browser.call(url), ...problem);
  assertProblem(await browser.call('/oauth/session'), 401, 'not_signed_in');
}

describe('with oidc-provider', () => {
  test('a sign-in ends with an opaque HttpOnly cookie and a session', async () => {
    const browser = stack.browser();
    const answer = await browser.call(await browser.beginSignIn({ ...main, return_to: '/inbox?page=2' }));
    assert.equal(answer.location, `${stack.url}/inbox?page=2`);
    assert.match(
      answer.headers.getSetCookie()[0],
      /^countersign=[\w-]{43}; HttpOnly; SameSite=Lax; Path=\/; Max-Age=2592000$/,
    );
    assert.deepEqual([...browser.jar().keys()], ['countersign']);

    const { session } = await browser.loadSession();
    assert.deepEqual(session.user, {
      sub: 'alice',
      email: 'alice@example.org',
      email_verified: true,
      name: null,
      groups: [],
    });
    assert.equal(session.organization, null);
    assert.ok(session.expires_at > Date.now() / 1000 && session.login_expires_at > session.expires_at);
  });

  test('the table holds no token, cookie or state in clear', async () => {
    const browser = stack.browser();
    const callback = await browser.beginSignIn(main);
    const [flowCookie] = browser.jar().values();
    await browser.call(callback);
    await browser.loadSession();
    ok(await browser.post('/oauth/refresh'));
    const table = JSON.stringify(await stack.items());
    for (const secret of [
      ...oidc.tokens,
      flowCookie,
      callback.searchParams.get('state'),
      ...browser.jar().values(),
      browser.session.csrf_token,
    ]) {
      stack.confidential.add(secret);
      assert.ok(!table.includes(secret));
    }
  });

  test('an authenticated request costs one DynamoDB round trip', async () => {
    const browser = await stack.browser().signIn(main);
    assert.deepEqual(await stack.tableCalls(() => browser.loadSession()), ['BatchGetItem']);
  });

  test('a callback works once, even when it races itself', async () => {
    const browser = stack.browser();
    const { pathname, search } = await browser.beginSignIn(main);
    const headers = { cookie: browser.cookies().join('; ') };
    const answers = await times(6, () => stack.call(pathname + search, { headers }));
    assert.deepEqual(tally(answers.map((answer) => answer.json.code ?? answer.status)), {
      302: 1,
      bad_state: 5,
    });
    assert.deepEqual(oidc.refusals, []);
  });

  test('a callback is of no use in another browser, and stays good in its own', async () => {
    const [own, other] = [stack.browser(), stack.browser()];
    const callback = await own.beginSignIn(main);
    await assertRefused(other, callback, 400, 'bad_state');
    other.jar().set([...own.jar().keys()][0], 'a-guess');
    await assertRefused(other, callback, 400, 'bad_state');
    assert.equal((await own.call(callback)).status, 302);
  });

  test("a stolen code does not work in the thief's own sign-in", async () => {
    const [victim, thief] = [stack.browser(), stack.browser()];
    const [stolen, own] = [await victim.beginSignIn(main), await thief.beginSignIn(main)];
    own.searchParams.set('code', stolen.searchParams.get('code'));
    await assertRefused(thief, own, 400, 'sign_in_failed');
    oidc.refusals.length = 0;
  });

  test('a wrong, missing or repeated iss is refused', async () => {
    for (const [change, code] of [
      [(query) => query.set('iss', fake.url), 'sign_in_failed'],
      [(query) => query.delete('iss'), 'sign_in_failed'],
      [(query) => query.append('iss', oidc.url), 'bad_field'],
    ]) {
      const browser = stack.browser();
      const callback = await browser.beginSignIn(main);
      change(callback.searchParams);
      await assertRefused(browser, callback, 400, code, /iss/);
    }
  });

  test('an expired state is refused though DynamoDB has not deleted it', async () => {
    const browser = stack.browser();
    const callback = await browser.beginSignIn(main);
    await stack.alter('flow', { ttl: { N: '1' } });
    await assertRefused(browser, callback, 400, 'bad_state');
  });

  test('a lost reply to either of its writes does not fail the callback', async () => {
    stack.aws.inject('UpdateItem', faults.lostReply);
    stack.aws.inject('TransactWriteItems', faults.lostReply);
    assert.equal((await stack.browser().signIn(main)).session.user.sub, 'alice');
  });

  test('signing in again ends the login that the browser had', async () => {
    const browser = await stack.browser().signIn(main);
    const headers = { cookie: browser.cookies().join('; ') };
    await browser.signIn(main);
    assertProblem(await stack.call('/oauth/session', { headers }), 401, 'not_signed_in');
  });

  test("an unsafe method needs this login's CSRF token", async () => {
    const [browser, other] = await times(2, () => stack.browser().signIn(main));
    for (const headers of [{}, { 'x-csrf-token': '' }, { 'x-csrf-token': other.session.csrf_token }]) {
      assertProblem(await browser.call('/oauth/refresh', { method: 'POST', headers }), 403, 'bad_csrf_token');
    }
  });
});

describe('authorize', () => {
  test('return_to is our origin or a listed place', async () => {
    const authorize = (return_to) =>
      stack.call(`/oauth/authorize?${new URLSearchParams({ ...main, return_to })}`);
    assert.equal((await authorize('https://shop.example.org/account/orders')).status, 302);
    const writes = await stack.tableCalls(async () => {
      for (const place of ['https://shop.example.org/', '//evil.test', '/\\evil.test', '/\t/evil.test']) {
        assertProblem(await authorize(place), 400, 'bad_field', /return_to/);
      }
    });
    assert.deepEqual(writes, []);
  });

  test('with several providers, one must be named', async () => {
    assertProblem(await stack.call('/oauth/authorize'), 404, 'unknown_provider', /`faulty`, `main`/);
  });

  test('a discovery document that names another issuer is refused', async () => {
    await stack.pools.authorize.kill();
    fake.on['/.well-known/openid-configuration'] = (request, proceed) => ({
      json: { ...proceed().json, issuer: oidc.url },
    });
    assertProblem(await stack.call('/oauth/authorize?provider=faulty'), 502, 'provider_failed', /issuer/);
  });
});

describe('an ID token is refused', () => {
  const forgeries = {
    'for another client': (claims) => fake.sign({ ...claims, aud: 'other' }),
    'authorized for another party': (claims) => fake.sign({ ...claims, aud: ['app', 'other'], azp: 'other' }),
    'from another issuer': (claims) => fake.sign({ ...claims, iss: oidc.url }),
    "with another sign-in's nonce": (claims) => fake.sign({ ...claims, nonce: 'other' }),
    'without a nonce': (claims) => fake.sign({ ...claims, nonce: undefined }),
    'without a subject': (claims) => fake.sign({ ...claims, sub: undefined }),
    'without an expiry': (claims) => fake.sign({ ...claims, exp: undefined }),
    'once expired': (claims) => fake.sign({ ...claims, exp: claims.iat - 2 }),
    'under a stranger’s key with the right id': async (claims) =>
      fake.sign(claims, await newKey(fake.keys[0].kid)),
    'with alg none': (claims) => new UnsecuredJWT(claims).encode(),
    'under HS256 with the public key': async (claims) =>
      new SignJWT(claims)
        .setProtectedHeader({ alg: 'HS256', kid: fake.keys[0].kid })
        .sign(Buffer.from(await exportSPKI(fake.keys[0].publicKey))),
  };
  for (const [name, forge] of Object.entries(forgeries)) {
    test(name, async () => {
      fake.alter = async (answer) => ({ ...answer, id_token: await forge(decodeJwt(answer.id_token)) });
      const browser = stack.browser();
      await assertRefused(browser, await browser.beginSignIn(faulty), 401, 'bad_token');
    });
  }
});

describe("the provider's keys", () => {
  const attempt = async () => {
    const browser = stack.browser();
    return (await browser.call(await browser.beginSignIn(faulty))).status;
  };

  test('are cached, refetched for an unknown key, and not for every one', async () => {
    await stack.pools.callback.kill();
    assert.deepEqual([await attempt(), await attempt(), fake.count('/jwks')], [302, 302, 1]);
    fake.keys = [await newKey('rotated', 'ES256')];
    await eventually(async () => (await attempt()) === 302);
    assert.equal(fake.count('/jwks'), 2);
  });

  test('being out of reach is an outage, after which the same callback works', async () => {
    await stack.pools.callback.kill();
    fake.on['/jwks'] = () => ({ status: 503 });
    const browser = stack.browser();
    const callback = await browser.beginSignIn(faulty);
    await assertRefused(browser, callback, 503, 'provider_unavailable');
    fake.reset();
    assert.equal((await browser.call(callback)).status, 302);
  });
});

test('a person who declines is told so', async () => {
  const browser = stack.browser();
  const callback = await browser.beginSignIn(faulty);
  callback.searchParams.delete('code');
  callback.searchParams.set('error', 'access_denied');
  await assertRefused(browser, callback, 403, 'sign_in_denied');
});

test("a provider's own callback takes its answers, and no other callback does", async () => {
  const browser = stack.browser();
  const [shared, own] = [
    await browser.beginSignIn(faulty),
    await stack.browser().beginSignIn({ provider: 'own' }),
  ];
  assert.equal(own.pathname, '/oauth/callback/own');
  await assertRefused(browser, own.pathname + shared.search, 400, 'sign_in_failed');

  const other = stack.browser();
  const { search } = await other.beginSignIn({ provider: 'own' });
  await assertRefused(other, shared.pathname + search, 400, 'sign_in_failed');
  const values = { CALLBACK_QUERY: search.slice(1), FLOW_COOKIE: other.cookies()[0] };
  assert.equal((await stack.sendSaved('callback-own', values)).status, 302);
});
