// The settings of a login, and plain OAuth 2 providers.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { PAGE, assertProblem, call, ok } from './support/client.mjs';
import { startFaultyProvider } from './support/faulty-provider.mjs';
import { Stack } from './support/stack.mjs';

let stack, fake;
before(async () => {
  fake = await startFaultyProvider();
  stack = await Stack.start({
    publicUrl: 'https://api.example.org',
    config: `${fake.config('other')}
      [providers.plain]
      kind = "oauth2"
      issuer = "${fake.url}"
      authorize_url = "${fake.url}/authorize"
      token_url = "${fake.url}/token"
      userinfo_url = "${fake.url}/userinfo"
      client_id = "app"
      client_secret = { secret = "faulty-client" }
      [sessions]
      default_provider = "plain"
      cookie_name = "sid"
      cookie_domain = "example.org"
      same_site = "strict"
      csrf_header = "X-Shop-Csrf"
      idle_timeout = "10m"
      lifetime = "12h"`,
    secrets: fake.secrets,
  });
});
after(() => (fake.close(), stack.stop()));

async function signIn() {
  const browser = stack.browser();
  const begun = await browser.call(`/oauth/authorize?return_to=${encodeURIComponent('/?a=1&b="><i>')}`);
  const { pathname, search } = new URL((await call(begun.location)).location);
  const done = await browser.call(pathname + search);
  return Object.assign(await browser.loadSession(), { begun, done });
}

const minutesAgo = (minutes) => ({ N: String(Date.now() - minutes * 60_000) });

test('a plain OAuth 2 provider signs in with no discovery and no ID token', async () => {
  fake.alter = (answer) => ({ ...answer, id_token: undefined });
  const { session } = await signIn();
  assert.deepEqual(
    [session.provider, session.user.sub, session.user.name, session.user.email_verified],
    ['plain', '583231', 'Bob', false],
  );
  assert.deepEqual(
    fake.requests.map((it) => it.url.pathname),
    ['/authorize', '/token', '/userinfo'],
  );
});

test("the cookie's name, domain and SameSite, and the CSRF header, are settings", async () => {
  const browser = await signIn();
  assert.match(browser.begun.headers.getSetCookie()[0], /^__Host-countersign-flow-.*SameSite=Lax/);
  assert.match(
    browser.done.headers.getSetCookie()[0],
    /^sid=.*; HttpOnly; SameSite=Strict; Secure; Path=\/; Domain=example.org; Max-Age=43200$/,
  );
  assertProblem(await browser.post('/oauth/refresh'), 403, 'bad_csrf_token', /x-shop-csrf/);
  ok(await browser.post('/oauth/refresh', { headers: { 'x-shop-csrf': browser.session.csrf_token } }));
});

test('a Strict cookie is followed by a page of ours, since a redirect would go without it', async () => {
  const { done } = await signIn();
  assert.equal(done.status, 200);
  assert.match(done.text, /content="0; url=https:\/\/api.example.org\/\?a=1&amp;b=%22%3E%3Ci%3E"/);
});

test('use keeps a login alive, and idleness ends it', async () => {
  const browser = await signIn();
  await stack.alter('login', { seen_at: minutesAgo(9) });
  assert.deepEqual(await stack.tableCalls(() => browser.loadSession()), ['BatchGetItem', 'UpdateItem']);
  assert.deepEqual(await stack.tableCalls(() => browser.loadSession()), ['BatchGetItem']);
  await stack.alter('login', { seen_at: minutesAgo(11) });
  assertProblem(await browser.call('/oauth/session'), 401, 'not_signed_in');
});

test('no use carries a login past its lifetime', async () => {
  const browser = await signIn();
  const ends = (await stack.items('login')).map((item) => Number(item.ttl.N));
  assert.ok(Math.abs(Math.max(...ends) - browser.session.login_expires_at) <= 1);
  await stack.alter('login', { ttl: { N: String(Math.floor(Date.now() / 1000) - 1) } });
  assertProblem(await browser.call('/oauth/session'), 401, 'not_signed_in');
});

test('a person gets errors as a page, with their words as text', async () => {
  const page = await stack.call('/api/%3Cb%3E<img>', { headers: PAGE });
  assert.deepEqual([page.status, page.headers.get('content-type')], [404, 'text/html; charset=utf-8']);
  const event = {
    version: '2.0',
    rawPath: '/api/<img>',
    headers: PAGE,
    requestContext: { http: { method: 'GET' } },
  };
  assert.match((await stack.invoke('proxy', event)).body, /`&lt;img&gt;`/);
});

test('only an embedded app may ask for a bearer token', async () => {
  assertProblem(
    await stack.call(`/oauth/authorize?handoff_challenge=${'a'.repeat(43)}`),
    400,
    'bad_field',
    /embedded_in/,
  );
});
