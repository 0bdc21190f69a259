// Webhooks are checked on their raw bytes and stored once.
import assert from 'node:assert/strict';
import { createHmac, randomBytes, randomUUID } from 'node:crypto';
import { after, before, test } from 'node:test';
import { Webhook } from 'standardwebhooks';
import { faults } from './support/aws.mjs';
import { assertProblem, ok } from './support/client.mjs';
import { eventually, tally, times } from './support/process.mjs';
import { Stack } from './support/stack.mjs';

const newSecret = () => `whsec_${randomBytes(24).toString('base64')}`;
const KEY = newSecret();
const BODY = '{ "type": "donation.paid",\r\n  "from": "Zoë" }\n';
let stack;

before(async () => {
  const source = (name, secret) =>
    `[webhooks.${name}]\nscheme = "standard"\nkey = { secret = "${secret}" }\n`;
  stack = await Stack.start({
    config:
      source('shop', 'key') +
      source('other', 'key') +
      source('rotating', 'rotating') +
      source('keyless', 'absent'),
    secrets: { 'webhook/key': `${KEY}\n`, 'webhook/rotating': KEY },
  });
});
after(() => stack.stop());

function signed({ id = randomUUID(), body = BODY, key = KEY, skew = 0 } = {}) {
  const secs = Math.floor(Date.now() / 1000) + skew;
  // The package signs text only.
  const signature = Buffer.isBuffer(body)
    ? `v1,${createHmac('sha256', Buffer.from(key.slice(6), 'base64'))
        .update(`${id}.${secs}.`)
        .update(body)
        .digest('base64')}`
    : new Webhook(key).sign(id, new Date(secs * 1000), body);
  return {
    body,
    headers: { 'webhook-id': id, 'webhook-timestamp': String(secs), 'webhook-signature': signature },
  };
}

const deliver = (delivery, source = 'shop') => stack.call(`/webhooks/${source}`, delivery);
const stored = async (id) => (await stack.items('event')).filter((item) => item.pk.S === `event#${id}`);
const bytesOf = (items) => Buffer.concat(items.map((item) => item.body.B));

test('a delivery signed by the standardwebhooks package is stored byte for byte, in one round trip', async () => {
  let answer;
  assert.deepEqual(await stack.tableCalls(async () => (answer = ok(await deliver(signed())))), ['PutItem']);
  const items = await stored(answer.id);
  assert.deepEqual(
    [answer.duplicate, bytesOf(items).toString(), items[0].topic.S],
    [false, BODY, 'donation.paid'],
  );
});

test('20 copies at once are stored once', async () => {
  const [delivery, earlier] = [signed(), (await stack.items('event')).length];
  const answers = (await times(20, () => deliver(delivery))).map(ok);
  assert.deepEqual(tally(answers.map((answer) => answer.duplicate)), { false: 1, true: 19 });
  assert.equal((await stack.items('event')).length, earlier + 1);
  assert.ok(stack.pools.webhook.instances.length >= 2);
});

test('a retry with a new time is a duplicate; the same id from another source is not', async () => {
  ok(await deliver(signed({ id: 'retried', skew: -60 })));
  assert.equal(ok(await deliver(signed({ id: 'retried' }))).duplicate, true);
  assert.equal(ok(await deliver(signed({ id: 'retried' }), 'other')).duplicate, false);
});

test('what is not authentic and fresh gets 401 and writes nothing', async () => {
  const good = signed();
  const withHeader = (name, value) => ({ ...good, headers: { ...good.headers, [name]: value } });
  const writes = await stack.tableCalls(async () => {
    for (const [delivery, detail] of [
      [{ ...good, body: BODY.replace('paid', 'Paid') }, /does not match/],
      [{ ...good, body: JSON.stringify(JSON.parse(BODY)) }, /does not match/],
      [withHeader('webhook-id', 'another'), /does not match/],
      [signed({ key: newSecret() }), /does not match/],
      [signed({ skew: -400 }), /too far/],
      [signed({ skew: 400 }), /too far/],
      [withHeader('webhook-timestamp', 'noon'), /webhook-timestamp/],
      [withHeader('webhook-signature', ''), /webhook-signature is missing/],
    ]) {
      assertProblem(await deliver(delivery), 401, 'bad_signature', detail);
    }
    assertProblem(await deliver(good, 'nobody'), 404, 'unknown_source', /`nobody`/);
  });
  assert.deepEqual(writes, []);
});

test('any bytes up to 2 MiB are kept exactly, and one more gets 413', async () => {
  for (const body of [Buffer.alloc(0), randomBytes(2 * 1024 * 1024)]) {
    const { id } = ok(await deliver(signed({ body })));
    assert.ok(bytesOf(await stored(id)).equals(body));
  }
  assertProblem(
    await deliver(signed({ body: randomBytes(2 * 1024 * 1024 + 1) })),
    413,
    'too_large',
    /2097152/,
  );
});

test('no 2xx is given for an event that was not stored, and its retry is no duplicate', async () => {
  const delivery = signed();
  const restore = stack.aws.inject('PutItem', faults.outage, Infinity);
  assertProblem(await deliver(delivery), 503, 'store_unavailable');
  restore();
  assert.equal(ok(await deliver(delivery)).duplicate, false);
});

test('a lost reply from DynamoDB does not make an event its own duplicate', async () => {
  stack.aws.inject('PutItem', faults.lostReply);
  assert.equal(ok(await deliver(signed())).duplicate, false);
});

test('after a rotation the new and the previous key work, and the one before does not', async () => {
  const [second, third] = [newSecret(), newSecret()];
  for (const SecretString of [second, third]) {
    await stack.secrets.putSecretValue({ SecretId: 'stack/webhook/rotating', SecretString });
  }
  const statuses = await Promise.all(
    [KEY, second, third].map(async (key) => (await deliver(signed({ key }), 'rotating')).status),
  );
  assert.deepEqual(statuses, [401, 200, 200]);
});

test('a missing secret or an outage of Secrets Manager is our fault, not a bad signature', async () => {
  assertProblem(await deliver(signed(), 'keyless'), 500, 'misconfigured');
  await stack.pools.webhook.kill();
  assert.match(stack.log, /stack\/webhook\/absent/);
  const restore = stack.aws.inject('GetSecretValue', faults.outage, Infinity);
  assertProblem(await deliver(signed()), 503, 'secrets_unavailable');
  restore();
});

test('what one request logs is JSON with its request id', async () => {
  await deliver(signed(), 'keyless');
  const { request_id: id } = (await eventually(() => stack.logged('stack/webhook/absent').at(-1))).span;
  const answered = await eventually(() => stack.logged(id).find((line) => line.message === 'answered'));
  assert.match(id, /^[0-9a-f-]{36}$/);
  assert.deepEqual([answered.route, answered.status], ['/webhooks/{source}', 500]);
});
