// The same binaries behind an HTTP API, a REST API and a function URL.
import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { after, before, describe, test } from 'node:test';
import { call } from './support/client.mjs';
import { startFaultyProvider } from './support/faulty-provider.mjs';
import { Stack } from './support/stack.mjs';

let stack, fake;
before(async () => {
  fake = await startFaultyProvider();
  stack = await Stack.start({
    publicUrl: 'https://app.example.org/base',
    config: `${fake.config('only')}\n[webhooks.shop]\nscheme = "standard"\nkey = { secret = "key" }`,
    secrets: { ...fake.secrets, 'webhook/key': `whsec_${btoa('a webhook key')}` },
  });
});
after(() => (fake.close(), stack.stop()));

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));

const version2 = (stage) => ({
  event: ({ method, path, query, headers, cookies, body }) => ({
    version: '2.0',
    rawPath: (stage === '$default' ? '' : `/${stage}`) + path,
    rawQueryString: query,
    headers,
    cookies,
    requestContext: { stage, timeEpoch: Date.now(), http: { method } },
    ...body,
  }),
  read: (answer) => ({ cookies: answer.cookies, location: answer.headers.location }),
});

const rest = (basePath) => ({
  event({ method, path, query, headers, cookies, body }) {
    const sent = { ...headers, ...(cookies.length && { Cookie: cookies.join('; ') }) };
    const params = new URLSearchParams(query);
    return {
      httpMethod: method,
      path: basePath + path,
      headers: sent,
      multiValueHeaders: mapValues(sent, (value) => [value]),
      queryStringParameters: query ? Object.fromEntries(params) : null,
      multiValueQueryStringParameters: query
        ? Object.fromEntries([...params.keys()].map((key) => [key, params.getAll(key)]))
        : null,
      requestContext: {
        stage: 'prod',
        httpMethod: method,
        path: `/prod${path}`,
        requestTimeEpoch: Date.now(),
        identity: {},
      },
      ...body,
    };
  },
  read: ({ multiValueHeaders: headers }) => ({
    cookies: headers['set-cookie'],
    location: headers.location?.[0],
  }),
});

for (const [name, gateway] of Object.entries({
  'HTTP API': version2('$default'),
  'HTTP API with a named stage': version2('prod'),
  'HTTP API with a stage named like a route': version2('oauth'),
  'function URL': { ...version2('$default'), host: 'abc.lambda-url.us-east-1.on.aws' },
  'REST API': rest(''),
  'REST API under a base path': rest('/base'),
})) {
  async function send(functionName, method, path, { query = '', headers, cookies = [], body } = {}) {
    const event = gateway.event({
      method,
      path,
      query,
      headers: { Host: gateway.host ?? 'app.example.org', ...headers },
      cookies,
      body,
    });
    const answer = await stack.invoke(functionName, event);
    return {
      status: answer.statusCode,
      json: answer.body && JSON.parse(answer.body),
      ...gateway.read(answer),
    };
  }
  const pair = (line) => line.split(';')[0];

  describe(name, () => {
    test('carries a sign-in: query, cookies in, and several Set-Cookie out', async () => {
      const begun = await send('authorize', 'GET', '/oauth/authorize', {
        query: 'return_to=%2Fa%3Fb%3Dc%2526d',
      });
      const back = new URL((await call(begun.location)).location);
      assert.equal(back.origin + back.pathname, 'https://app.example.org/base/oauth/callback');
      const done = await send('callback', 'GET', '/oauth/callback', {
        query: back.search.slice(1),
        cookies: ['theme=dârk', pair(begun.cookies[0])],
      });
      assert.deepEqual(
        [done.status, done.location, done.cookies.length],
        [302, 'https://app.example.org/a?b=c%26d', 2],
      );
      assert.match(done.cookies[0], /^__Host-countersign=[\w-]+; HttpOnly; SameSite=Lax; Secure; Path=\/;/);

      const cookies = ['other=1', pair(done.cookies[0])];
      const { json: session } = await send('refresh', 'GET', '/oauth/session', { cookies });
      const headers = { 'X-CSRF-Token': session.csrf_token };
      assert.equal((await send('refresh', 'POST', '/oauth/refresh', { cookies, headers })).status, 200);
    });

    test('carries a body as base64 or as text', async () => {
      for (const [bytes, encoding] of [
        [Buffer.from([0xff, 0, 0xfe]), 'base64'],
        [Buffer.from('é\n'), 'utf8'],
      ]) {
        const [id, secs] = [`${name} ${encoding}`, String(Math.floor(Date.now() / 1000))];
        const tag = createHmac('sha256', 'a webhook key')
          .update(`${id}.${secs}.`)
          .update(bytes)
          .digest('base64');
        const headers = { 'Webhook-Id': id, 'Webhook-Timestamp': secs, 'Webhook-Signature': `v1,${tag}` };
        const body = { body: bytes.toString(encoding), isBase64Encoded: encoding === 'base64' };
        assert.equal(
          (await send('webhook', 'POST', '/webhooks/shop', { headers, body })).json.duplicate,
          false,
        );
      }
    });

    test('refuses what is malformed, and the instance lives on', async () => {
      const code = async (...request) => (await send(...request)).json.code;
      assert.equal(
        await code('webhook', 'POST', '/webhooks/shop', { body: { body: '%%%', isBase64Encoded: true } }),
        'bad_request',
      );
      assert.equal(
        await code('webhook', 'POST', '/webhooks/a b"<é', { query: 'a b=<"', headers: { Host: 'a b' } }),
        'unknown_source',
      );
      assert.equal(await code('webhook', 'GET', '/webhooks/shop'), 'method_not_allowed');
      assert.equal(await code('webhook', 'GET', '/oauth/session'), 'not_found');
      assert.equal(
        await code('authorize', 'GET', '/oauth/authorize', { query: 'return_to=/a&return_to=/b' }),
        'bad_field',
      );
      assert.equal(stack.pools.webhook.instances.length, 1);
    });
  });
}

test('an event from no gateway fails the invocation and says why', async () => {
  assert.match((await stack.invoke('webhook', { Records: [] })).errorMessage, /not an API Gateway/);
});
