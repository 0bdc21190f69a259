// Riseact apps: one credential for an organization, many logins, and access without a browser.
import assert from 'node:assert/strict';
import { createHash, randomUUID } from 'node:crypto';
import { after, before, beforeEach, test } from 'node:test';
import { assertProblem, ok } from './support/client.mjs';
import { binary, run, tally, times } from './support/process.mjs';
import { startRiseact } from './support/riseact.mjs';
import { Stack } from './support/stack.mjs';

const json = { query: '{ organization { domain } }' };
let stack, riseact, domain;

before(async () => {
  riseact = await startRiseact();
  stack = await Stack.start({ config: riseact.config, secrets: riseact.secrets });
});
beforeEach(() => {
  Object.assign(riseact, { refreshes: 0, queries: [], user: 'admin-1', memberOf: undefined });
  domain = `${randomUUID()}.riseact.site`;
});
after(async () => {
  riseact.close();
  for (const token of [...riseact.accessTokens.keys(), ...riseact.refreshTokens.keys()])
    stack.confidential.add(token);
  await stack.stop();
});

const signIn = (__organization = domain) => stack.browser().signIn({ __organization });
const domainIn = (answer) => ok(answer).data.organization.domain;
const asBackend = (options, name = domain) =>
  stack.callWithKey(`/api/core?__organization=${name}`, { json, ...options });
const installs = async () =>
  (await stack.items('event'))
    .map((item) => JSON.parse(Buffer.from(item.body.B)))
    .filter((it) => it.data.organization === domain);

test('a sign-in needs a well-formed __organization', async () => {
  assertProblem(await stack.call('/oauth/authorize'), 400, 'bad_field', /`__organization` is missing/);
  assertProblem(
    await stack.call('/oauth/authorize?__organization=a%26b'),
    400,
    'bad_field',
    /`__organization`/,
  );
});

test('the session names the organization, in a partitioned cookie', async () => {
  const browser = stack.browser();
  const answer = await browser.call(await browser.beginSignIn({ __organization: domain.toUpperCase() }));
  for (const line of answer.headers.getSetCookie())
    assert.match(line, /^__Host-.*; SameSite=None; Partitioned; Secure;/);
  const { session } = await browser.loadSession();
  assert.deepEqual([session.organization, session.user.sub], [domain, 'admin-1']);
});

test("an account of another organization gets 403, and the victim's tokens stay", async () => {
  const owner = await signIn();
  riseact.memberOf = 'intruders.riseact.site';
  const intruder = stack.browser();
  assertProblem(
    await intruder.call(await intruder.beginSignIn({ __organization: domain })),
    403,
    'wrong_organization',
  );
  assertProblem(await intruder.call('/oauth/session'), 401, 'not_signed_in');
  assert.equal(domainIn(await owner.post('/api/core', { json })), domain);
});

test("a cookie cannot be pointed at another organization's tokens", async () => {
  const [victim, intruder] = [await signIn(), await signIn('other.riseact.site')];
  const cookie = `${intruder.cookies()[0].split('.')[0]}.${victim.cookies()[0].split('.')[1]}`;
  assertProblem(await stack.call('/oauth/session', { headers: { cookie } }), 401, 'not_signed_in');
  const answer = await intruder.post(`/api/core?__organization=${domain}`, { json });
  assert.equal(
    answer.json.sign_in_url,
    `${stack.url}/oauth/authorize?provider=riseact&__organization=${domain}`,
  );
});

test('first logins at once install the app once, and all of them work', async () => {
  const browsers = await times(6, () => signIn());
  await signIn();
  for (const browser of browsers) assert.equal(domainIn(await browser.post('/api/core', { json })), domain);
  assert.deepEqual(
    (await installs()).map((event) => [event.type, event.data.provider]),
    [['organization.installed', 'riseact']],
  );
});

test('"User is not authenticated" with a 200 renews once for every browser, and repeats the query', async () => {
  const browsers = await times(3, () => signIn());
  riseact.accessTokens.clear();
  const answers = await times(30, (index) => browsers[index % 3].post('/api/core', { json }));
  assert.deepEqual([tally(answers.map(domainIn)), riseact.refreshes], [{ [domain]: 30 }, 1]);
});

test('a live token costs one DynamoDB read, for a browser and for a backend', async () => {
  const browser = await signIn();
  assert.deepEqual(await stack.tableCalls(() => browser.post('/api/core/', { json })), ['BatchGetItem']);
  assert.deepEqual(await stack.tableCalls(() => asBackend()), ['BatchGetItem']);
  assert.deepEqual(
    riseact.queries.slice(-2).map((it) => it.target),
    ['/admin/graphql/', '/admin/graphql/'],
  );
});

test("one browser's logout leaves the others and the backend working", async () => {
  const [leaving, staying] = await times(2, () => signIn());
  ok(await leaving.post('/oauth/logout'));
  assert.equal(domainIn(await staying.post('/api/core', { json })), domain);
  assert.equal(domainIn(await asBackend()), domain);
});

test('a backend needs a key scoped to the upstream, and an installed organization', async () => {
  await signIn();
  assert.equal(domainIn(await asBackend({ key: await stack.createKey('upstream:core') })), domain);
  assertProblem(await asBackend({ key: await stack.createKey('campaign:*') }), 403, 'out_of_scope');
  assertProblem(await asBackend({}, 'unknown.riseact.site'), 409, 'not_installed');
  assertProblem(await stack.callWithKey('/api/core', { json }), 400, 'bad_field', /__organization/);
});

test('the library makes the same call, renewal included', async () => {
  await signIn();
  riseact.accessTokens.clear();
  const { stdout, stderr } = await run(binary('examples/scheduled_job'), [domain], stack.env);
  assert.equal(JSON.parse(stdout || assert.fail(stderr)).data.organization.domain, domain);
  assert.equal(riseact.refreshes, 1);
});

test('when the tokens die every login ends, and a new sign-in revives none and installs nothing', async () => {
  const [one, two] = await times(2, () => signIn());
  riseact.accessTokens.clear();
  riseact.refreshTokens.clear();
  assert.match(
    (await one.post('/api/core', { json })).json.sign_in_url,
    new RegExp(`__organization=${domain}$`),
  );
  await signIn();
  assertProblem(await two.call('/oauth/session'), 401, 'not_signed_in');
  assert.equal((await installs()).length, 1);
});

test('revoking an organization ends its logins and its backend access, and no other’s', async () => {
  riseact.user = undefined;
  const [one, other] = [await signIn(), await signIn('other.riseact.site')];
  assert.equal(one.session.user.sub, `organization:${domain}`);
  await signIn();
  assert.equal((await stack.cli('logins', 'revoke', '--organization', domain)).stdout, 'Ended 2 login(s).\n');
  assertProblem(await one.call('/oauth/session'), 401, 'not_signed_in');
  assertProblem(await asBackend(), 409, 'not_installed');
  await other.loadSession();
});

test('without cookies, the page that began collects a bearer token, once', async () => {
  const verifier = randomUUID();
  const handoff_challenge = createHash('sha256').update(verifier).digest('base64url');
  const { pathname, search } = await stack
    .browser()
    .beginSignIn({ __organization: domain, handoff_challenge });
  const landed = await stack.call(pathname + search);
  const [, code] = landed.location.match(/\/#handoff=(.*)$/);
  assert.ok(landed.headers.getSetCookie().every((line) => line.includes('Max-Age=0')));

  assertProblem(
    await stack.call('/oauth/handoff', { json: { code, verifier: 'a guess' } }),
    400,
    'bad_state',
  );
  const answers = await times(5, () =>
    stack.sendSaved('handoff', { HANDOFF_CODE: code, HANDOFF_VERIFIER: verifier }),
  );
  assert.deepEqual(tally(answers.map((answer) => answer.status)), { 200: 1, 400: 4 });
  const key = answers.find((answer) => answer.status === 200).json.token;
  assert.ok(!JSON.stringify(await stack.items()).includes(key.slice(4, 40)));
  assert.equal(domainIn(await stack.callWithKey('/api/core', { key, json })), domain);
  ok(await stack.callWithKey('/oauth/logout', { key, method: 'POST' }));
  assertProblem(await stack.callWithKey('/api/core', { key, json }), 401, 'not_signed_in');
});

test("a stranger's hand-off callback does not end the login of the browser it is opened in", async () => {
  const victim = await signIn();
  await victim.call(
    await stack
      .browser()
      .beginSignIn({ __organization: 'other.riseact.site', handoff_challenge: 'a'.repeat(43) }),
  );
  assert.equal((await victim.loadSession()).session.organization, domain);
});
