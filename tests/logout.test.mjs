// What ends a login, and what must not.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { assertProblem, ok } from './support/client.mjs';
import { times } from './support/process.mjs';
import { fake, holdRenewal, oidc, renewals, signIn, stack } from './support/proxied.mjs';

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
      (await stack.cli('logins', 'list', '--user', 'leaver')).stdout.match(/faulty +leaver/g).length,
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
