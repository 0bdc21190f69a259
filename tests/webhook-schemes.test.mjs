// Each scheme takes what its vendor's own library signs, and nothing else.
import assert from 'node:assert/strict';
import { createHmac, randomUUID } from 'node:crypto';
import { after, before, test } from 'node:test';
import { sign as signForGithub } from '@octokit/webhooks-methods';
import Stripe from 'stripe';
import { Webhook as Svix } from 'svix';
import { parseSignature, serializeSignature, toHex } from 'viem';
import { accounts } from './support/chain.mjs';
import { assertProblem, ok } from './support/client.mjs';
import { Stack } from './support/stack.mjs';
import { newSecret } from './support/webhooks.mjs';

const [KEY, SECOND, WRONG] = [newSecret(), newSecret(), newSecret()];
const signerOf = (key) => accounts[[KEY, SECOND, WRONG].indexOf(key)];
const inUrl = (key) => Buffer.from(key).toString('hex');
const now = () => Math.floor(Date.now() / 1000);

/** For each scheme: a delivery of the event `id`, whose topic is `paid`. */
const senders = {
  svix(key, id) {
    const body = JSON.stringify({ event_type: 'paid', from: 'Zoë' });
    const signature = new Svix(key).sign(id, new Date(now() * 1000), body);
    return { body, headers: { 'svix-id': id, 'svix-timestamp': now(), 'svix-signature': signature } };
  },
  stripe(secret, id, timestamp = now()) {
    const payload = JSON.stringify({ id, type: 'paid', from: 'Zoë' }, null, 2);
    return {
      body: payload,
      headers: {
        'stripe-signature': Stripe.webhooks.generateTestHeaderString({ payload, secret, timestamp }),
      },
    };
  },
  async github(key, id) {
    const body = 'payload=%7B%22from%22%3A%22Zo%C3%AB%22%7D';
    return {
      body,
      headers: {
        'x-hub-signature-256': await signForGithub(key, body),
        'x-github-delivery': id,
        'x-github-event': 'paid',
      },
    };
  },
  shopify(key, id, prefix = 'x-shopify') {
    const body = '{"from":"Zoë"}';
    const tag = createHmac('sha256', key).update(body).digest('base64');
    return {
      body,
      headers: { [`${prefix}-hmac-sha256`]: tag, [`${prefix}-webhook-id`]: id, [`${prefix}-topic`]: 'paid' },
    };
  },
  riseact(key, id, organization = 'acme') {
    return {
      path: `/${inUrl(key)}`,
      body: JSON.stringify({ event: 'paid', organization, idempotency_key: id }),
    };
  },
  async le7el(key, nonce) {
    const body = JSON.stringify({ nonce, event: 'paid' });
    return {
      body,
      headers: {
        nonce: randomUUID(),
        authorization: `Bearer ${await signerOf(key).signMessage({ message: body })}`,
      },
    };
  },
};
let stack;

before(async () => {
  const keys = (scheme) =>
    ({
      le7el: `signers = ["${accounts[0].address}", "${accounts[1].address}"]`,
      riseact: 'key = [{ secret = "url-1" }, { secret = "url-2" }]',
    })[scheme] ?? 'key = [{ secret = "1" }, { secret = "2" }]';
  const source = (name, scheme = name, more = '') =>
    `[webhooks.${name}]\nscheme = "${scheme}"\n${keys(scheme)}\n${more}\n`;
  stack = await Stack.start({
    config: [
      ...Object.keys(senders).map((scheme) => source(scheme)),
      source('by-body', 'github', 'deduplicate = "body"'),
      source('filtered', 'github', 'topics = ["push", "pa*"]'),
    ].join(''),
    secrets: {
      'webhook/1': KEY,
      'webhook/2': SECOND,
      'webhook/url-1': inUrl(KEY),
      'webhook/url-2': inUrl(SECOND),
    },
  });
});
after(() => stack.stop());

const deliver = (source, { path = '', ...sent }) => stack.call(`/webhooks/${source}${path}`, sent);

for (const [scheme, send] of Object.entries(senders)) {
  test(`${scheme}: either key is taken, a copy is one event, and a forgery is refused`, async () => {
    const [id, sent] = [randomUUID(), await send(KEY, 'first')];
    const first = ok(await deliver(scheme, sent));
    assert.deepEqual(ok(await deliver(scheme, sent)), { id: first.id, duplicate: true });
    assert.equal(ok(await deliver(scheme, await send(SECOND, id))).duplicate, false);
    assert.equal((await stack.event(first.id, 'stored')).topic, 'paid');
    assert.equal((await stack.cli('events', 'show', first.id, '--body')).stdout, sent.body);

    assertProblem(await deliver(scheme, await send(WRONG, randomUUID())), 401, 'bad_signature');
    assertProblem(await deliver(scheme, { body: sent.body }), 401, 'bad_signature');
    if (scheme !== 'riseact')
      assertProblem(await deliver(scheme, { ...sent, body: `${sent.body} ` }), 401, 'bad_signature');
  });
}

test("Stripe's signed time must be near, and its other schemes do not count", async () => {
  assertProblem(
    await deliver('stripe', senders.stripe(KEY, 'old', now() - 400)),
    401,
    'bad_signature',
    /time/,
  );
  const { body, headers } = senders.stripe(KEY, 'v0');
  const v0 = { 'stripe-signature': headers['stripe-signature'].replace('v1=', 'v0=') };
  assertProblem(await deliver('stripe', { body, headers: v0 }), 401, 'bad_signature');
});

test("Shopify's headers may lack their prefix", async () => {
  assert.equal(ok(await deliver('shopify', senders.shopify(KEY, 'bare', 'shopify'))).duplicate, false);
});

test("two of Riseact's organizations may use one idempotency key", async () => {
  for (const organization of ['one', 'two']) {
    assert.equal(ok(await deliver('riseact', senders.riseact(KEY, 'same', organization))).duplicate, false);
  }
});

test("the mirror image of LE7EL's signature is refused", async () => {
  const { body, headers } = await senders.le7el(KEY, 7);
  const { r, s, yParity } = parseSignature(headers.authorization.slice(7));
  const order = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;
  const mirrored = serializeSignature({ r, s: toHex(order - BigInt(s)), yParity: 1 - yParity });
  assertProblem(
    await deliver('le7el', { body, headers: { authorization: `Bearer ${mirrored}` } }),
    401,
    'bad_signature',
    /low s/,
  );
});

test('deduplicated by body, a captured delivery under a new id is no new event', async () => {
  const first = ok(await deliver('by-body', await senders.github(KEY, 'one')));
  assert.deepEqual(ok(await deliver('by-body', await senders.github(KEY, 'two'))), {
    ...first,
    duplicate: true,
  });
});

test('a topic that is filtered out is acknowledged and not stored', async () => {
  const sent = await senders.github(KEY, 'filtered');
  const other = { ...sent, headers: { ...sent.headers, 'x-github-event': 'star' } };
  assert.deepEqual(
    await stack.tableCalls(async () => assert.ok(ok(await deliver('filtered', other)).ignored)),
    [],
  );
  assert.equal(ok(await deliver('filtered', sent)).duplicate, false);
});

test('an id or a topic of any length fits', async () => {
  const long = ok(
    await deliver('riseact', {
      path: `/${inUrl(KEY)}`,
      json: { event: 'x'.repeat(500_000), organization: 'a', idempotency_key: 'y'.repeat(500_000) },
    }),
  );
  assert.equal((await stack.event(long.id, 'stored')).topic.length, 256);
});
