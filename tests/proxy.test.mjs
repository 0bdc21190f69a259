// The authenticated proxy, logout, and one test for each way in which other proxies have failed.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { request as rawRequest } from 'node:http';
import { after, before, beforeEach, describe, test } from 'node:test';
import { faults } from './support/aws.mjs';
import { PAGE, assertProblem, ok } from './support/client.mjs';
import { newKey, startFaultyProvider } from './support/faulty-provider.mjs';
import { startOidc } from './support/oidc.mjs';
import { eventually, gate, serve, tally, times } from './support/process.mjs';
import { Stack } from './support/stack.mjs';

const FRIEND = 'https://www.example.org';
let stack, oidc, fake, api;

before(async () => {
  stack = await Stack.listen();
  [oidc, fake] = await Promise.all([startOidc(stack.url), startFaultyProvider()]);
  api = await serve(async (request) => {
    api.requests.push(request);
    const token = request.headers.authorization.slice(7);
    if (!fake.access.has(token) && !(await oidc.provider.AccessToken.find(token))) return { status: 401 };
    return api.answer?.(request) ?? { json: { path: request.target } };
  });
  const upstream = (name, provider, more = '') =>
    `[upstreams.${name}]\nprovider = "${provider}"\nurl = "${api.url}/v1"\n${more}`;
  await stack.deploy({
    config: [
      `cors_origins = ["${FRIEND}"]`,
      oidc.config('main'),
      fake.config('faulty', 'timeout = "3s"'),
      fake.config('forgetful', 'discard_refresh_token = true'),
      upstream('real', 'main'),
      upstream('core', 'faulty', 'request_headers = ["X-Shop"]\nresponse_headers = ["X-Total"]'),
      upstream('narrow', 'faulty', 'methods = ["GET"]\npaths = ["/orders"]\ntimeout = "1s"'),
      upstream('brief', 'forgetful'),
    ].join('\n'),
    secrets: { ...oidc.secrets, ...fake.secrets },
  });
});
beforeEach(() => (fake.reset(), Object.assign(api, { requests: [], answer: undefined })));
after(async () => {
  for (const server of [oidc, fake, api]) server.close();
  for (const token of [...oidc.tokens, ...fake.live, ...fake.access]) stack.confidential.add(token);
  await stack.stop();
});

const signIn = (provider = 'faulty') => stack.browser().signIn({ provider });
const expireTokens = () => stack.alter('credential', { expires_at: { N: '1' }, renew_at: { N: '1' } });
const isLease = ({ input }) => input.ExpressionAttributeValues?.[':new_lease_owner'];
const isSave = ({ input }) => input.ExpressionAttributeValues?.[':new_tokens'];
const renewals = () => fake.requests.filter(({ body }) => body.includes('grant_type=refresh_token')).length;

/** Starts `action`, and resolves once its renewal is held at the provider. */
async function holdRenewal(action) {
  const [held, arrived] = [gate(), gate()];
  fake.on['/token'] = async (request, proceed) => {
    delete fake.on['/token'];
    const answer = await proceed();
    arrived.open();
    return held.then(() => answer);
  };
  const pending = action();
  await arrived;
  return () => (held.open(), pending);
}

describe('passing a request on', () => {
  test('a live token costs one DynamoDB read and one upstream call, and stays on the server', async () => {
    const browser = await signIn();
    let answer;
    const calls = await stack.tableCalls(
      async () => (answer = await browser.call('/api/core/a%20b/c%2Fd/?x=1&x=%26')),
    );
    assert.deepEqual(
      [ok(answer), calls, api.requests.length],
      [{ path: '/v1/a%20b/c%2Fd/?x=1&x=%26' }, ['BatchGetItem'], 1],
    );
    assert.equal(api.requests[0].headers.authorization, `Bearer ${fake.last.access_token}`);
    assert.ok(!JSON.stringify([...answer.headers]).includes(fake.last.access_token));
  });

  test('binary bodies are intact both ways, whatever type they claim', async () => {
    const [browser, body] = [await signIn(), randomBytes(300_000)];
    api.answer = (request) => ({
      status: 201,
      headers: { 'content-type': 'text/plain' },
      body: request.body,
    });
    const answer = await browser.post('/api/core/upload', {
      body,
      headers: { 'content-type': 'application/json' },
    });
    assert.ok(answer.status === 201 && answer.bytes.equals(body));
  });

  test('only listed headers come back, and a redirect stays on the proxy', async () => {
    const headers = {
      'set-cookie': 'countersign=theirs',
      'x-internal': '1',
      'x-total': '7',
      'cache-control': 'public',
      location: '/v1/next?a=1',
    };
    api.answer = () => ({ status: 302, headers });
    const answer = await (await signIn()).call('/api/core/list');
    assert.deepEqual(
      Object.keys(headers).map((name) => answer.headers.get(name)),
      [null, null, '7', 'no-store', `${stack.url}/api/core/next?a=1`],
    );
    assert.equal(api.requests.length, 1);
  });

  test('a header that is not ASCII comes back encoded', async () => {
    api.answer = () => ({ headers: { 'content-disposition': 'attachment; filename="caf\xe9"' } });
    assert.match(
      (await (await signIn()).call('/api/core/file')).headers.get('content-disposition'),
      /caf%E9"$/,
    );
  });

  test("no path leaves the upstream's own", async () => {
    const headers = { cookie: (await signIn()).cookies().join('; ') };
    for (const path of [
      '../admin',
      '%2e%2e/admin',
      'a/..%2f..%2fadmin',
      '%252e%252e/admin',
      '..\\admin',
      '..;/admin',
    ]) {
      // `fetch` would resolve the dots itself.
      const status = await new Promise((resolve) =>
        rawRequest(stack.url, { path: `/api/core/${path}`, headers }, (it) =>
          resolve(it.resume().statusCode),
        ).end(),
      );
      assert.equal(status, 400, path);
    }
    assert.deepEqual(api.requests, []);
  });

  test('only configured upstreams, methods and paths, and only with their own provider', async () => {
    const browser = await signIn();
    ok(await browser.call('/api/narrow/orders/7'));
    assertProblem(await browser.call('/api/narrow/orders-all'), 404, 'not_found');
    assertProblem(await browser.post('/api/narrow/orders'), 405, 'method_not_allowed');
    assertProblem(await browser.call('/api/elsewhere/x'), 404, 'unknown_upstream');
    assertProblem(await browser.call('/api/real/x'), 401, 'not_signed_in');
    assertProblem(await browser.call('/api/core/x', { method: 'DELETE' }), 403, 'bad_csrf_token');
    assert.equal(api.requests.length, 1);
  });

  test("an answer past Lambda's limit, a silent upstream and a broken one each have their error", async () => {
    const browser = await signIn();
    api.answer = () => ({ body: Buffer.alloc(4_500_001) });
    assertProblem(await browser.call('/api/core/big'), 502, 'upstream_too_large', /4500000/);
    api.answer = () => gate();
    assertProblem(await browser.call('/api/narrow/orders'), 504, 'upstream_timeout');
    api.answer = () => 'hang up';
    assertProblem(await browser.call('/api/core/x'), 502, 'upstream_failed');
  });

  test("text that JSON would inflate still fits Lambda's answer", async () => {
    api.answer = () => ({ body: Buffer.alloc(4_500_000, 1) });
    const event = {
      version: '2.0',
      rawPath: '/api/core/x',
      cookies: (await signIn()).cookies(),
      requestContext: { http: { method: 'GET' } },
    };
    const answer = await stack.invoke('proxy', event);
    assert.ok(answer.statusCode === 200 && JSON.stringify(answer).length < 6 * 1024 * 1024);
  });

  test('a listed origin may call with its cookie, and no other', async () => {
    const browser = await signIn();
    const cors = ({ headers }) =>
      ['origin', 'credentials'].map((name) => headers.get(`access-control-allow-${name}`));
    for (const path of ['/api/core/x', '/oauth/refresh']) {
      const asks = {
        'access-control-request-method': 'POST',
        'access-control-request-headers': 'x-csrf-token',
      };
      const preflight = (origin) => stack.call(path, { method: 'OPTIONS', headers: { origin, ...asks } });
      assert.deepEqual(
        [cors(await preflight(FRIEND)), cors(await preflight('https://evil.test'))],
        [
          [FRIEND, 'true'],
          [null, null],
        ],
      );
      const answer = await browser.post(path, { headers: { origin: FRIEND } });
      assert.deepEqual(
        [answer.status, cors(answer), answer.headers.get('vary')],
        [200, [FRIEND, 'true'], 'origin'],
      );
      assertProblem(
        await browser.post(path, { headers: { origin: 'https://evil.test' } }),
        403,
        'bad_origin',
      );
    }
    assertProblem(
      await browser.call('/api/core/x', { headers: { 'sec-fetch-site': 'cross-site' } }),
      403,
      'bad_origin',
    );
  });
});

describe('renewing', () => {
  test('100 calls over several instances with an expired token: one refresh, 100 answers', async () => {
    const browser = await signIn('main');
    await expireTokens();
    const earlier = oidc.refreshes;
    const answers = await times(100, (index) => browser.call(`/api/real/${index}`));
    assert.deepEqual(
      answers.map((answer) => ok(answer).path),
      answers.map((_, index) => `/v1/${index}`),
    );
    assert.deepEqual([oidc.refreshes - earlier, oidc.refusals], [1, []]);
    assert.ok(stack.pools.proxy.instances.length >= 2);
  });

  test('a token is renewed ahead of its expiry, and still used if that fails', async () => {
    const browser = await signIn();
    await stack.alter('credential', { renew_at: { N: '1' } });
    fake.on['/token'] = () => ({ status: 503 });
    ok(await browser.call('/api/core/x'));
    fake.reset();
    await stack.alter('credential', { failed_at: { N: '1' } });
    ok(await browser.call('/api/core/x'));
    assert.equal(api.requests.at(-1).headers.authorization, `Bearer ${fake.last.access_token}`);
    assert.equal(renewals(), 1);
  });

  test('on a 401 it renews once and repeats the identical request', async () => {
    const browser = await signIn();
    fake.access.clear();
    ok(await browser.post('/api/core/orders?a=1', { json: { item: 7 }, headers: { 'x-shop': 'one' } }));
    const [first, second] = api.requests.map(({ method, target, body, headers }) => ({
      method,
      target,
      body,
      headers: { ...headers, authorization: '' },
    }));
    assert.deepEqual(first, second);

    api.answer = () => ({ status: 401, json: { still: 'no' } });
    assert.deepEqual((await browser.call('/api/core/x')).json, { still: 'no' });
    assert.deepEqual([renewals(), api.requests.length], [2, 4]);
  });

  test('when renewal is denied a page load is redirected, unless that would loop', async () => {
    const [old] = [await signIn()];
    await stack.alter('login', { created_at: { N: '1' } });
    const young = await signIn();
    fake.access.clear();
    fake.live.clear();
    const { location } = await old.call('/api/core/report?page=2', { headers: PAGE });
    assert.deepEqual(Object.fromEntries(new URL(location).searchParams), {
      provider: 'faulty',
      return_to: `${stack.url}/api/core/report?page=2`,
    });
    const page = await young.call('/api/core/report', { headers: PAGE });
    assert.deepEqual([page.status, page.headers.get('content-type')], [401, 'text/html; charset=utf-8']);
  });

  test('with the refresh token discarded, the login ends with its access token', async () => {
    const browser = await signIn('forgetful');
    ok(await browser.call('/api/brief/x'));
    await expireTokens();
    assertProblem(await browser.call('/api/brief/x'), 401, 'not_signed_in');
    assertProblem(await browser.call('/oauth/session'), 401, 'not_signed_in');
    assert.equal(renewals(), 0);
  });

  test('a lost DynamoDB reply in mid-renewal changes nothing', async () => {
    const browser = await signIn();
    await expireTokens();
    stack.aws.inject(isLease, faults.lostReply);
    stack.aws.inject(isSave, faults.lostReply);
    (await times(5, () => browser.call('/api/core/x'))).map(ok);
    assert.equal(renewals(), 1);
  });
});

describe('logout', () => {
  test('deletes the login, revokes at the provider and clears the cookie', async () => {
    const browser = await signIn('main');
    const [cookie, token] = [browser.cookies().join('; '), oidc.last.refresh_token];
    assertProblem(await browser.call('/oauth/logout', { method: 'POST' }), 403, 'bad_csrf_token');
    assert.equal(ok(await browser.post('/oauth/logout')).revoked, true);
    assert.deepEqual([browser.cookies(), await oidc.provider.RefreshToken.find(token)], [[], undefined]);
    assertProblem(await stack.call('/oauth/session', { headers: { cookie } }), 401, 'not_signed_in');
  });

  test("of a login that has ended still leads to the provider's logout", async () => {
    const answer = await stack.call('/oauth/logout?provider=main', { method: 'POST' });
    assert.ok(answer.status === 401 && answer.json.logout_url.startsWith(`${oidc.url}/session/end`));
  });

  test('holds even if the provider is down', async () => {
    const browser = await signIn();
    const cookie = browser.cookies().join('; ');
    fake.on['/revoke'] = () => ({ status: 503 });
    assert.deepEqual(ok(await browser.post('/oauth/logout')), {
      logout_url: `${stack.url}/`,
      revoked: false,
    });
    assertProblem(await stack.call('/oauth/session', { headers: { cookie } }), 401, 'not_signed_in');
  });

  test('in mid-refresh, the login stays dead and the new token is revoked too', async () => {
    const earlier = (await stack.items('credential')).length;
    const browser = await signIn();
    const finish = await holdRenewal(() => browser.post('/oauth/refresh'));
    ok(await browser.post('/oauth/logout'));
    assertProblem(await finish(), 401, 'not_signed_in');
    assert.deepEqual(
      [fake.live.has(fake.last.refresh_token), (await stack.items('credential')).length],
      [false, earlier],
    );
  });

  test('just after a refresh that it did not see, it revokes the new token', async () => {
    const browser = await signIn();
    stack.aws.inject(
      'TransactWriteItems',
      async (call, pass) => (ok(await browser.post('/oauth/refresh')), pass()),
    );
    ok(await browser.post('/oauth/logout'));
    assert.deepEqual([renewals(), fake.live.has(fake.last.refresh_token)], [1, false]);
  });

  test("from the command line, ends all of one user's logins and nobody else's", async () => {
    fake.claims = { sub: 'leaver' };
    const own = await times(3, () => signIn());
    const token = fake.last.refresh_token;
    fake.claims = {};
    const other = await signIn();
    assert.equal(
      (await stack.cli('logins', 'list', '--user', 'leaver')).stdout.match(/faulty {2}leaver/g).length,
      3,
    );
    assert.equal((await stack.cli('logins', 'revoke', '--user', 'leaver')).stdout, 'Ended 3 login(s).\n');
    const statuses = await Promise.all(
      [...own, other].map(async (it) => (await it.call('/oauth/session')).status),
    );
    assert.deepEqual([statuses, fake.live.has(token)], [[401, 401, 401, 200], false]);
  });
});

test('the sealing key rotates twice with nobody signed out, idle or active', async () => {
  const [idle, active] = await times(2, () => signIn());
  ok(await active.call('/api/core/x'));
  for (const round of [2, 3]) {
    assert.match((await stack.cli('secret', 'rotate-sealing-key')).stdout, new RegExp(`All ${round} keys`));
    // A fresh instance seals with the new key, which the warm proxy has not seen.
    await stack.pools.refresh.kill();
    ok(await active.post('/oauth/refresh'));
    ok(await active.call('/api/core/x'));
  }
  await stack.pools.proxy.kill();
  ok(await idle.call('/api/core/x'));
  ok(await idle.post('/oauth/refresh'));
});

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
