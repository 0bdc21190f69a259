// One test for each way in which other proxies have failed.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { assertProblem, ok } from './support/client.mjs';
import { newKey } from './support/faulty-provider.mjs';
import { eventually, gate, tally, times } from './support/process.mjs';
import {
  api,
  expireTokens,
  fake,
  holdRenewal,
  isLease,
  oidc,
  renewals,
  signIn,
  stack,
} from './support/proxied.mjs';

describe('pitfall:', () => {
  test('the loser of a refresh race does not delete the login', async () => {
    const browser = await signIn();
    const finish = await holdRenewal(() => browser.post('/oauth/refresh'));
    const loser = browser.post('/oauth/refresh');
    assert.deepEqual(tally((await Promise.all([finish(), loser])).map((it) => it.status)), { 200: 2 });
    ok(await browser.call('/api/core/x'));
  });

  test('the lock outlasts a slow refresh', async () => {
    const browser = await signIn();
    const finish = await holdRenewal(() => browser.post('/oauth/refresh'));
    const asked = Date.now();
    const leases = (await stack.items('credential')).map((item) => Number(item.leased_until.N));
    ok(await finish());
    assert.ok(Math.max(...leases) > asked + 3000, 'the lease ends after the timeout of the call');
  });

  test('a waiter does not use the token it read before the lock', async () => {
    const browser = await signIn();
    await expireTokens();
    // Another renewal runs from start to end between this call's read and its lease.
    stack.aws.inject(isLease, async (call, pass) => (ok(await browser.post('/oauth/refresh')), pass()));
    ok(await browser.call('/api/core/x'));
    assert.deepEqual(
      [renewals(), api.requests[0].headers.authorization],
      [1, `Bearer ${fake.last.access_token}`],
    );
  });

  test('a dead lease holder does not stop refreshing for good', async () => {
    const browser = await signIn();
    await expireTokens();
    stack.aws.inject(
      isLease,
      async (call, pass) => (await pass(), await stack.pools.proxy.kill(), 'hang up'),
    );
    assert.equal((await browser.call('/api/core/x')).status, 500);
    ok(await browser.call('/api/core/x'));
    assert.equal(renewals(), 1);
  });

  test('a login does not look alive while every call is 401', async () => {
    const browser = await signIn();
    fake.access.clear();
    fake.on['/token'] = () => ({ status: 500 });
    assertProblem(await browser.call('/api/core/x'), 503, 'provider_unavailable');
    await browser.loadSession();
    fake.reset();
    fake.live.clear();
    const answer = await browser.call('/api/core/x');
    assert.deepEqual(
      [answer.status, answer.json.sign_in_url],
      [401, `${stack.url}/oauth/authorize?provider=faulty`],
    );
    assertProblem(await browser.call('/oauth/session'), 401, 'not_signed_in');
  });

  test('a refresh reply without refresh_token does not erase it', async () => {
    const browser = await signIn();
    fake.rotate = false;
    for (let round = 0; round < 2; round++) {
      await expireTokens();
      ok(await browser.call('/api/core/x'));
    }
    assert.equal(renewals(), 2);
  });

  test('expires_in as a string, or missing, does not cause a renewal on every call', async () => {
    for (const expires_in of ['3600', undefined]) {
      fake.alter = (answer) => ({ ...answer, expires_in });
      ok(await (await signIn()).call('/api/core/x'));
    }
    assert.equal(renewals(), 0);
  });

  test('two login tabs do not overwrite each other', async () => {
    const browser = stack.browser();
    const tabs = await times(2, (tab) => browser.beginSignIn({ provider: 'faulty', return_to: `/${tab}` }));
    for (const tab of [1, 0]) assert.equal((await browser.call(tabs[tab])).location, `${stack.url}/${tab}`);
  });

  test('login cookies do not pile up, and API calls start none', async () => {
    const browser = stack.browser();
    assertProblem(await browser.call('/api/core/x'), 401, 'not_signed_in');
    assert.deepEqual(browser.cookies(), []);
    let last;
    for (let round = 0; round < 20; round++) last = await browser.beginSignIn({ provider: 'faulty' });
    assert.equal(browser.cookies().length, 8);
    assert.equal((await browser.call(last)).status, 302);
  });

  test('large tokens make no large cookie, and ours never reaches the upstream', async () => {
    fake.claims = { padding: 'x'.repeat(8000) };
    const browser = await signIn();
    ok(await browser.call('/api/core/x'));
    assert.ok(browser.cookies().join().length < 100);
    assert.equal(api.requests[0].headers.cookie, undefined);
  });

  test('no open redirect through a backslash or white space', async () => {
    for (const return_to of ['/\\evil.test', '/ /evil.test\t', '/\n/evil.test', '\\\\evil.test']) {
      assertProblem(
        await stack.call(`/oauth/authorize?${new URLSearchParams({ provider: 'faulty', return_to })}`),
        400,
        'bad_field',
      );
    }
  });

  test('identity headers cannot be smuggled in any spelling', async () => {
    const headers = {
      x_forwarded_user: 'root',
      'x-forwarded-user': 'root',
      x_shop: 'root',
      'x-shop': 'kept',
      authorization: 'Basic root',
    };
    ok(await (await signIn()).post('/api/core/x', { headers }));
    assert.doesNotMatch(JSON.stringify(api.requests[0].headers), /root|csrf/);
    assert.equal(api.requests[0].headers['x-shop'], 'kept');
  });

  test('every cookie has the one path, so no two share a name', async () => {
    const browser = stack.browser();
    const answers = [
      await browser.call('/oauth/init?provider=faulty'),
      await browser.call(await browser.beginSignIn({ provider: 'faulty' })),
    ];
    answers.push(await (await browser.loadSession()).post('/oauth/logout'));
    assert.deepEqual(
      tally(answers.flatMap((it) => it.headers.getSetCookie()).map((line) => line.match(/Path=[^;]*/)[0])),
      { 'Path=/': 4 },
    );
  });

  test('logout does not sign straight back in: it leads to the provider’s logout', async () => {
    const url = new URL(ok(await (await signIn('main')).post('/oauth/logout')).logout_url);
    assert.equal(url.origin + url.pathname, `${oidc.url}/session/end`);
    assert.deepEqual(Object.fromEntries(url.searchParams), {
      client_id: 'app',
      post_logout_redirect_uri: `${stack.url}/`,
    });
  });

  test('rotated keys are fetched', async () => {
    await signIn();
    fake.keys = [await newKey()];
    await eventually(() => signIn().catch(() => false));
    assert.ok(fake.count('/jwks') >= 1);
  });

  test('a JWKS fetch that times out is tried again', async () => {
    await stack.pools.callback.kill();
    fake.on['/jwks'] = () => (delete fake.on['/jwks'], gate());
    await signIn();
    assert.equal(fake.count('/jwks'), 2);
  });
});
