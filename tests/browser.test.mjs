// Sign-in in Chromium, where cookies, frames and redirects behave as they do for people.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { launchChromium } from './support/chromium.mjs';
import { startOidc } from './support/oidc.mjs';
import { gate, root, serve, times } from './support/process.mjs';
import { startRiseact } from './support/riseact.mjs';
import { Stack } from './support/stack.mjs';

const html = (body) => ({ headers: { 'content-type': 'text/html' }, body });
let chromium;
before(async () => (chromium = await launchChromium()));
after(() => chromium.close());

async function newContext(t) {
  const context = await chromium.newContext();
  t.after(() => context.close());
  return context;
}

for (const sameSite of ['lax', 'strict']) {
  describe(`with oidc-provider on another site, and SameSite ${sameSite}`, () => {
    let stack, oidc;
    before(async () => {
      stack = await Stack.listen();
      stack.fallback = ({ headers }) =>
        html(`<p id="app">${/countersign=/.test(headers.cookie) ? 'signed in' : 'signed out'}`);
      oidc = await startOidc(stack.url, { host: 'localhost' });
      await stack.deploy({
        config: `${oidc.config('main')}\n[sessions]\nsame_site = "${sameSite}"`,
        secrets: oidc.secrets,
      });
    });
    after(() => (oidc.close(), stack.stop()));

    const session = (page) => page.evaluate(async () => (await fetch('/oauth/session')).json());

    test('two tabs sign in at once, and no script can read the cookie', async (t) => {
      const [context, held] = [await newContext(t), gate()];
      let exchanges = 0;
      oidc.beforeToken = () => (++exchanges === 2 && held.open(), held);
      await times(2, async (tab) => {
        const page = await context.newPage();
        await page.goto(`${stack.url}/oauth/authorize?return_to=/tab${tab}`);
        assert.deepEqual(
          [await page.textContent('#app'), page.url()],
          ['signed in', `${stack.url}/tab${tab}`],
        );
        assert.deepEqual(
          [(await session(page)).user.sub, await page.evaluate('document.cookie')],
          ['alice', ''],
        );
      });
    });

    test("logout ends our login and the provider's session", async (t) => {
      const page = await (await newContext(t)).newPage();
      await page.goto(`${stack.url}/oauth/authorize`);
      await page.waitForSelector('#app');
      const { csrf_token } = await session(page);
      const logout = async (token) =>
        (await fetch('/oauth/logout', { method: 'POST', headers: { 'x-csrf-token': token } })).json();
      await page.goto((await page.evaluate(logout, csrf_token)).logout_url);
      await page.click('button');
      assert.equal(await page.textContent('#app'), 'signed out');

      oidc.user = 'someone-else';
      t.after(() => (oidc.user = 'alice'));
      await page.goto(`${stack.url}/oauth/authorize`);
      await page.waitForSelector('#app');
      assert.equal((await session(page)).user.sub, 'someone-else');
    });
  });
}

describe("inside the Riseact admin's cross-site frame", () => {
  // The page runs the very script that the manual gives.
  const [, script] = readFileSync(join(root, 'docs/riseact.md'), 'utf8').match(/```js\n(.*?)```/s);
  const query = `const answer = await api('/api/core', { method: 'POST', body: '{}' });
    window.bearer = proof.authorization;
    document.body.innerHTML = '<p id="app">' + (await answer.json()).data.organization.domain;`;
  let stack, riseact, admin, cookieless;

  before(async () => {
    riseact = await startRiseact('localhost');
    admin = await serve(
      ({ url }) =>
        html(
          `<iframe src="${stack.url}${url.searchParams.get('app')}?__organization=acme.riseact.site"></iframe>`,
        ),
      'localhost',
    );
    stack = await Stack.start({
      config: `${riseact.config}\n[sessions]\nembedded_in = ["${admin.url}"]`,
      secrets: riseact.secrets,
    });
    stack.fallback = () => html(`<script type="module">${script}\n${query}</script>`);
    // What a browser that blocks even partitioned cookies would send.
    stack.gateway.server.prependListener('request', (request) => cookieless && delete request.headers.cookie);
  });
  after(() => (riseact.close(), admin.close(), stack.stop()));

  async function open(t, app, blocked) {
    cookieless = blocked;
    const page = await (await newContext(t)).newPage();
    await page.goto(`${admin.url}/?app=${app}`);
    return { page, frame: page.frameLocator('iframe') };
  }

  test('a partitioned cookie carries the login', async (t) => {
    const { page, frame } = await open(t, '/', false);
    assert.equal(await frame.locator('#app').textContent(), 'acme.riseact.site');
    const [cookie] = await page.context().cookies();
    assert.deepEqual([cookie.name, cookie.partitionKey], ['__Host-countersign', 'http://localhost']);
    assert.equal(await page.frames()[1].evaluate('bearer'), undefined);
  });

  test('with cookies blocked, the hand-off gives a bearer token', async (t) => {
    const { page, frame } = await open(t, '/', true);
    assert.equal(await frame.locator('#app').textContent(), 'acme.riseact.site');
    assert.match(await page.frames()[1].evaluate('bearer'), /^Bearer csl_/);
    assert.doesNotMatch(page.frames()[1].url(), /handoff/);
  });

  test('with cookies blocked and no hand-off, it ends on an error page and not in a loop', async (t) => {
    const earlier = (await stack.items('flow')).length;
    const { frame } = await open(t, '/api/core/report', true);
    assert.match(await frame.locator('p').first().textContent(), /blocks the site's cookies/);
    assert.equal((await stack.items('flow')).length, earlier + 1);
  });
});
