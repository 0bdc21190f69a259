// Every acknowledged event reaches its receiver, or ends as a dead letter that can be replayed.
import assert from 'node:assert/strict';
import { createHmac, randomBytes } from 'node:crypto';
import { after, afterEach, before, test } from 'node:test';
import { Webhook } from 'standardwebhooks';
import { faults } from './support/aws.mjs';
import { ok } from './support/client.mjs';
import { eventually, gate, times } from './support/process.mjs';
import { Stack } from './support/stack.mjs';
import { delivery, newSecret, startReceiver } from './support/webhooks.mjs';

const [KEY, FORWARD_KEY] = [newSecret(), newSecret()];
const queueUrl = (name) => `https://sqs.us-east-1.amazonaws.com/123456789012/${name}`;
let stack, receiver;

before(async () => {
  receiver = await startReceiver(FORWARD_KEY);
  const source = (name, forward, scheme = 'standard') => `
    [webhooks.${name}]
    scheme = "${scheme}"
    key = { secret = "key" }
    retries = ["1s", "1s"]
    forward = { ${forward} }`;
  const toUrl = (key = 'forward') =>
    `url = "${receiver.url}/events", key = { secret = "${key}" }, timeout = "2s"`;
  stack = await Stack.start({
    triggers: true,
    config: [
      source('shop', toUrl()),
      source('rotating', toUrl('rotating')),
      source('picky', `${toUrl()}, topics = ["order.*"]`),
      source('bytes', toUrl(), 'github'),
      source('queued', `queue = "${queueUrl('stack-forward')}"`, 'github'),
    ].join(''),
    secrets: { 'webhook/key': KEY, 'forward/forward': FORWARD_KEY, 'forward/rotating': FORWARD_KEY },
  });
});
afterEach(() => (receiver.answer = undefined));
after(() => (receiver.close(), stack.stop()));

const send = async (event = { type: 'paid' }, source = 'shop') =>
  ok(await stack.call(`/webhooks/${source}`, delivery(KEY, event))).id;

async function sendBytes(source, body) {
  const signature = `sha256=${createHmac('sha256', KEY).update(body).digest('hex')}`;
  const headers = { 'x-hub-signature-256': signature, 'content-type': 'application/octet-stream' };
  // As a sender would: an unoptimized local table can be slow to take 2 MiB.
  return eventually(async () => (await stack.call(`/webhooks/${source}`, { body, headers })).json.id);
}

test('an event is forwarded once, and verifies with standardwebhooks', async () => {
  const id = await send({ type: 'paid', from: 'Zoë' });
  const { tries, forwarded } = await stack.event(id);
  await times(5, () => stack.invoke('worker', { Records: [{ messageId: 'twin', body: id }] }));
  const [{ event, headers }, ...more] = receiver.taken.filter((call) => call.id === id);
  assert.deepEqual([event, more, tries, forwarded], [{ type: 'paid', from: 'Zoë' }, [], 1, true]);
  assert.deepEqual([headers['countersign-source'], headers['countersign-topic']], ['shop', 'paid']);
});

test('copies of a message during a try do not send it again', async () => {
  const held = gate();
  receiver.answer = () => held;
  const id = await send();
  await eventually(() => receiver.callsFor(id).length);
  await stack.invoke('worker', { Records: ['a', 'b', 'c'].map((messageId) => ({ messageId, body: id })) });
  assert.equal(receiver.callsFor(id).length, 1);
  held.open();
  await stack.event(id);
});

test('2 MiB of any bytes arrive exactly', async () => {
  const body = randomBytes(2 * 1024 * 1024);
  const id = await sendBytes('bytes', body);
  await stack.event(id);
  assert.ok(receiver.callsFor(id)[0].body.equals(body));
});

test("a sender's topic cannot add a header", async () => {
  const id = await send({ type: 'paid\r\nx-admin: yes' });
  await stack.event(id);
  const [{ headers }] = receiver.callsFor(id);
  assert.deepEqual([headers['x-admin'], headers['countersign-topic']], [undefined, undefined]);
  assert.match((await stack.cli('events', 'list', '--limit', '1')).stdout, /paid\\r\\nx-admin: yes\n$/);
});

test('events of several sources are listed newest first, also within one second', async () => {
  const sent = [];
  for (const source of ['shop', 'rotating', 'shop', 'rotating', 'shop', 'rotating']) {
    sent.unshift(await send(undefined, source));
  }
  const { stdout } = await stack.cli('events', 'list', '--limit', '6');
  assert.deepEqual(stdout.match(/^\S+/gm), sent);
  for (const id of sent) await stack.event(id);
});

test('a bad event holds up no other, ends dead with a metric, and can be replayed', async () => {
  const answers = [
    () => gate(),
    () => ({ status: 302, headers: { location: '/elsewhere' } }),
    () => ({ status: 500 }),
  ];
  receiver.answer = ({ body }) => (body.includes('bad') ? answers.shift()?.() : undefined);
  const [bad, good] = [await send({ type: 'bad' }), await send()];
  await stack.event(good);
  const dead = await stack.event(bad, 'dead');
  assert.deepEqual([dead.tries, dead.last_error], [3, 'the receiver answered 500 Internal Server Error']);
  assert.ok(receiver.callsFor(good)[0].at < receiver.callsFor(bad)[1].at);
  await eventually(() => stack.pools.worker.log.includes('"DeadEvents":1'));

  const listDead = async () => (await stack.cli('events', 'list', '--status', 'dead')).stdout;
  assert.match(await listDead(), new RegExp(`^${bad} .* dead +3 tries  shop  bad\n$`));
  assert.match((await stack.cli('events', 'replay', bad, 'evt_none')).stderr, /no event `evt_none`/);
  assert.equal(receiver.callsFor(bad).length, 3);
  assert.match((await stack.cli('events', 'replay', '--status', 'dead')).stdout, /^1 event/);
  await stack.event(bad);
  assert.deepEqual([receiver.callsFor(bad).length, await listDead()], [4, '']);
});

test('Retry-After puts off the next try, also past what SQS can delay', async () => {
  receiver.answer = () => ({ status: 429, headers: { 'retry-after': '7200' } });
  const id = await send();
  const reminder = await eventually(() =>
    stack.aws.calls.find(({ input }) => input.MessageBody === id && input.DelaySeconds),
  );
  assert.equal(reminder.input.DelaySeconds, 900);
  assert.ok(Date.parse((await stack.event(id, 'pending')).next_try_at) > Date.now() + 7_000_000);
});

test('a large answer is still a success', async () => {
  receiver.answer = () => ({ status: 200, body: Buffer.alloc(8_000_000) });
  assert.equal((await stack.event(await send())).tries, 1);
});

const mishaps = {
  'SQS is down': () => stack.aws.inject('SendMessage', faults.outage, 8),
  'the table is down': () =>
    stack.aws.inject(({ caller, table }) => caller === 'worker' && table, faults.outage, 8),
  "the table's replies are lost": () =>
    stack.aws.inject(
      ({ caller, operation }) => caller === 'worker' && operation === 'PutItem',
      faults.lostReply,
      2,
    ),
  'the worker dies during a try': () => {
    receiver.answer = async () => ((receiver.answer = undefined), await stack.pools.worker.kill(), 'hang up');
  },
};
for (const [name, arm] of Object.entries(mishaps)) {
  test(`it arrives once though ${name}`, async () => {
    arm();
    const id = await send();
    await stack.event(id);
    assert.equal(receiver.taken.filter((call) => call.id === id).length, 1);
  });
}

test('only the listed topics are forwarded; the others are kept', async () => {
  const [other, wanted] = [
    await send({ type: 'ping' }, 'picky'),
    await send({ type: 'order.paid' }, 'picky'),
  ];
  await Promise.all([stack.event(wanted), stack.event(other, 'stored')]);
  assert.deepEqual(receiver.callsFor(other), []);
});

test('after a rotation, a receiver with either key can verify', async () => {
  const newer = newSecret();
  await stack.secrets.putSecretValue({ SecretId: 'stack/forward/rotating', SecretString: newer });
  const id = await send({ type: 'paid' }, 'rotating');
  await stack.event(id);
  const [{ body, headers }] = receiver.callsFor(id);
  for (const key of [FORWARD_KEY, newer])
    assert.deepEqual(new Webhook(key).verify(body, headers), { type: 'paid' });
});

test('a queue gets text as it is, bytes in base64, and only the head of what is too large', async () => {
  const { QueueUrl } = await stack.sqs.createQueue({ QueueName: 'stack-forward' });
  const bodies = [Buffer.from('Zoë \u0000\uffff'), Buffer.from([0xff, 0]), Buffer.alloc(1_500_000, 'a')];
  const ids = await Promise.all(bodies.map((body) => sendBytes('queued', body)));
  await Promise.all(ids.map((id) => stack.event(id)));
  const { Messages } = await stack.sqs.receiveMessage({ QueueUrl, MaxNumberOfMessages: 10 });
  const [text, bytes, large] = ids.map((id) => JSON.parse(Messages.find((it) => it.Body.includes(id)).Body));
  assert.deepEqual(
    [text.body, bytes.body_base64, large.body, large.size],
    ['Zoë \u0000\uffff', '/wA=', undefined, 1_500_000],
  );
  assert.ok(Messages.every(({ Body }) => !Body.includes('\uffff')));
});
