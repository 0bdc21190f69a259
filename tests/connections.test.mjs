// The connections to AWS: which servers a function trusts, and that it keeps them.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { after, before, test } from 'node:test';
import { faults } from './support/aws.mjs';
import { ok } from './support/client.mjs';
import { Pool, toEvent } from './support/lambda.mjs';
import { scratchFile } from './support/process.mjs';
import { Stack } from './support/stack.mjs';
import { newAuthority, passTo } from './support/tls.mjs';
import { delivery, newSecret } from './support/webhooks.mjs';

const [KEY, authority] = [newSecret(), newAuthority()];
let stack, aws;

before(async () => {
  stack = await Stack.start({
    config: 'webhooks.shop = { scheme = "standard", key = { secret = "key" } }',
    secrets: { 'webhook/key': KEY },
  });
  aws = await authority.listen(passTo(stack.env.AWS_ENDPOINT_URL));
});
after(() => (aws.close(), stack.stop()));

async function coldDelivery(AWS_ENDPOINT_URL, SSL_CERT_FILE) {
  const pool = new Pool('webhook', { ...stack.env, AWS_ENDPOINT_URL, SSL_CERT_FILE }, 1);
  const { body, headers } = delivery(KEY, {});
  const request = { method: 'POST', target: '/webhooks/shop', headers, body: Buffer.from(body) };
  const { statusCode } = await pool.invoke(toEvent(request, '$default'));
  await pool.kill();
  return { statusCode, log: pool.log };
}

for (const [name, SSL_CERT_FILE, status, logged] of [
  ['the root is in SSL_CERT_FILE', authority.file, 200, /answered/],
  ['the root is unknown', '', 503, /UnknownIssuer/],
  ['another root is in SSL_CERT_FILE', newAuthority().file, 503, /invalid peer certificate/],
  ['SSL_CERT_FILE names no file', `${authority.file}.gone`, 503, /SSL_CERT_FILE: No such file/],
  ['SSL_CERT_FILE holds no certificate', scratchFile('roots.pem', 'text'), 503, /SSL_CERT_FILE holds no/],
]) {
  test(`${status} if ${name}`, async () => {
    const { statusCode, log } = await coldDelivery(aws.url, SSL_CERT_FILE);
    assert.equal(statusCode, status);
    assert.match(log, logged);
  });
}

for (const [curve, isAskedAgain] of [
  ['X25519', false],
  ['P-256', true],
  ['P-384', true],
]) {
  test(`a server with only ${curve} is reached in ${isAskedAgain ? 'two round trips' : 'one'}`, async (t) => {
    const server = await authority.listen(passTo(stack.env.AWS_ENDPOINT_URL), curve);
    const sent = [];
    const tap = createServer((client) => {
      const onward = connect(new URL(server.url).port, '127.0.0.1').on('data', (bytes) => sent.push(bytes));
      pipeline(client, onward, client, () => {});
    }).listen(0, '127.0.0.1');
    t.after(() => (tap.close(), server.close()));
    await once(tap, 'listening');

    const { statusCode } = await coldDelivery(`https://127.0.0.1:${tap.address().port}`, authority.file);
    // RFC 8446, section 4.1.3.
    const retryMark = createHash('sha256').update('HelloRetryRequest').digest();
    assert.deepEqual([statusCode, Buffer.concat(sent).includes(retryMark)], [200, isAskedAgain]);
  });
}

test('a connection is kept, and a retry that succeeds logs no error', async () => {
  let connections = 0;
  stack.aws.server.on('connection', () => (connections += 1));
  const deliver = async () => ok(await stack.call('/webhooks/shop', delivery(KEY, {})));
  await deliver();
  const before = connections;
  stack.aws.inject('PutItem', faults.outage);
  await deliver();
  assert.equal(connections, before);
  assert.doesNotMatch(stack.log, /"level":"ERROR"/);
});
