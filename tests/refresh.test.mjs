// A refresh token is spent once, whatever the instances, the table and the provider do.
import assert from 'node:assert/strict';
import { after, before, beforeEach, test } from 'node:test';
import { faults } from './support/aws.mjs';
import { assertProblem, ok } from './support/client.mjs';
import { startFaultyProvider } from './support/faulty-provider.mjs';
import { startOidc } from './support/oidc.mjs';
import { eventually, gate, tally, times } from './support/process.mjs';
import { Stack } from './support/stack.mjs';

let stack, oidc, fake;

before(async () => {
  stack = await Stack.listen();
  [oidc, fake] = await Promise.all([startOidc(stack.url), startFaultyProvider()]);
  await stack.deploy({
    config: [oidc.config('main'), fake.config('faulty'), fake.config('hasty', 'timeout = "2s"')].join('\n'),
    secrets: { ...oidc.secrets, ...fake.secrets },
  });
});
beforeEach(() => fake.reset());
after(async () => {
  oidc.close();
  fake.close();
  for (const token of [...oidc.tokens, ...fake.live, ...fake.access]) stack.confidential.add(token);
  await stack.stop();
});

const signIn = (provider) => stack.browser().signIn({ provider });
const refresh = (browser) => browser.post('/oauth/refresh');
const isLease = ({ input }) => input.ExpressionAttributeValues?.[':new_lease_owner'];
const isSave = ({ input }) => input.ExpressionAttributeValues?.[':new_tokens'];

test('each refresh rotates the token, and none is shown', async () => {
  const browser = await signIn('main');
  const earlier = oidc.refreshes;
  for (let round = 1; round <= 3; round++) {
    const answer = await refresh(browser);
    assert.ok(ok(answer).expires_at >= browser.session.expires_at);
    assert.ok([...oidc.tokens].every((token) => !answer.text.includes(token)));
    assert.equal(oidc.refreshes, earlier + round);
  }
  assert.deepEqual(oidc.refusals, []);
});

test('50 overlapping refreshes on separate instances share one renewal', async () => {
  const browser = await signIn('main');
  const [earlier, held] = [oidc.refreshes, gate()];
  oidc.beforeToken = () => held;
  const answers = await stack.overlap(50, held, () => refresh(browser));
  assert.deepEqual(tally(answers.map((answer) => answer.status)), { 200: 50 });
  assert.equal(oidc.refreshes, earlier + 1);
  assert.ok(stack.pools.refresh.instances.length >= 2);
  ok(await refresh(browser));
  assert.deepEqual(oidc.refusals, []);
});

test('under a steady stream of refreshes the provider never sees a spent token', async () => {
  const browser = await signIn('main');
  await times(8, async () => {
    for (let round = 0; round < 10; round++) ok(await refresh(browser));
  });
  assert.deepEqual(oidc.refusals, []);
});

test('a reply without a refresh token keeps the stored one', async () => {
  const browser = await signIn('faulty');
  fake.rotate = false;
  ok(await refresh(browser));
  ok(await refresh(browser));
  assert.equal(fake.count('/token'), 3);
});

test('expires_in may be a string, or missing', async () => {
  const browser = await signIn('faulty');
  for (const [expires_in, expected] of [
    ['7200', 7200],
    [undefined, 3600],
  ]) {
    fake.alter = (answer) => ({ ...answer, expires_in });
    const from = Math.floor(Date.now() / 1000);
    const start = ok(await refresh(browser)).expires_at - expected;
    assert.ok(from <= start && start <= Date.now() / 1000);
  }
});

test('invalid_grant ends the login', async () => {
  const browser = await signIn('faulty');
  fake.live.clear();
  assertProblem(await refresh(browser), 401, 'not_signed_in');
  assertProblem(await browser.call('/oauth/session'), 401, 'not_signed_in');
});

for (const [name, answer, status] of [
  ['a 500, even one that says invalid_grant', { status: 500, json: { error: 'invalid_grant' } }, 503],
  ['a 429', { status: 429, json: { error: 'slow_down' } }, 503],
  ['a timeout', new Promise(() => {}), 503],
  ['a dropped connection', 'hang up', 503],
  ['invalid_client', { status: 401, json: { error: 'invalid_client' } }, 502],
  ["a proxy's HTML page", { status: 400, body: '<h1>Bad</h1>' }, 502],
]) {
  test(`the login outlives ${name}`, async () => {
    const browser = await signIn('hasty');
    fake.on['/token'] = () => answer;
    assert.equal((await refresh(browser)).status, status);
    fake.reset();
    ok(await refresh(browser));
  });
}

test('waiters share a failure instead of each trying in turn', async () => {
  const browser = await signIn('faulty');
  const held = gate();
  fake.on['/token'] = () => held.then(() => ({ status: 503 }));
  const first = refresh(browser);
  await eventually(() => fake.count('/token') === 2);
  stack.aws.inject('BatchGetItem', (call, pass) => pass().finally(held.open));
  const answers = await Promise.all([first, refresh(browser)]);
  assert.deepEqual([answers.map((answer) => answer.status), fake.count('/token')], [[503, 503], 2]);
});

test('a lost reply to the lease or the save spends no token twice', async () => {
  const browser = await signIn('main');
  const earlier = oidc.refreshes;
  stack.aws.inject(isLease, faults.lostReply);
  stack.aws.inject(isSave, faults.lostReply);
  ok(await refresh(browser));
  ok(await refresh(browser));
  assert.deepEqual([oidc.refreshes - earlier, oidc.refusals], [2, []]);
});

test('the save is tried again through an outage that outlasts the SDK’s retries', async () => {
  const browser = await signIn('main');
  stack.aws.inject(isSave, faults.outage, 8);
  ok(await refresh(browser));
  ok(await refresh(browser));
  assert.deepEqual(oidc.refusals, []);
});

test('when the lease holder dies before the token call, the next caller recovers', async () => {
  const browser = await signIn('hasty');
  stack.aws.inject(
    isLease,
    async (call, pass) => (await pass(), await stack.pools.refresh.kill(), 'hang up'),
  );
  assert.equal((await refresh(browser)).status, 500);
  ok(await refresh(browser));
  assert.equal(fake.count('/token'), 2);
});

test('a login without a refresh token says so and lives on', async () => {
  fake.alter = (answer) => ({ ...answer, refresh_token: undefined });
  const browser = await signIn('faulty');
  assertProblem(await refresh(browser), 409, 'not_renewable');
  await browser.loadSession();
});

test("tokens moved to another login's item do not open", async () => {
  const known = new Set((await stack.items('credential')).map((item) => item.pk.S));
  const [browser] = await times(2, () => signIn('faulty'));
  const [one, two] = (await stack.items('credential')).filter((item) => !known.has(item.pk.S));
  await stack.put({ ...one, tokens: two.tokens });
  await stack.put({ ...two, tokens: one.tokens });
  assertProblem(await refresh(browser), 401, 'not_signed_in');
  assert.equal(fake.count('/token'), 2);
});

test('a DynamoDB outage is a 503 and not a lost login', async () => {
  const browser = await signIn('faulty');
  const restore = stack.aws.inject('BatchGetItem', faults.outage, Infinity);
  assertProblem(await browser.call('/oauth/session'), 503, 'store_unavailable');
  restore();
  stack.aws.inject('BatchGetItem', ({ input }) => ({
    json: { Responses: {}, UnprocessedKeys: input.RequestItems },
  }));
  await browser.loadSession();
});
