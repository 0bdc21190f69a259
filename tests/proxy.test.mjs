// The authenticated proxy, and the renewals that it makes.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { request as rawRequest } from 'node:http';
import { describe, test } from 'node:test';
import { faults } from './support/aws.mjs';
import { PAGE, assertProblem, ok } from './support/client.mjs';
import { gate, times } from './support/process.mjs';
import {
  FRIEND,
  api,
  expireTokens,
  fake,
  isLease,
  isSave,
  oidc,
  renewals,
  signIn,
  stack,
} from './support/proxied.mjs';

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
