// The connections to AWS: which servers a function trusts, and that it keeps them.
import assert from 'node:assert/strict';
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

for (const [name, SSL_CERT_FILE, status, logged] of [
  ['the root is in SSL_CERT_FILE', authority.file, 200, /answered/],
  ['the root is unknown', '', 503, /UnknownIssuer/],
  ['another root is in SSL_CERT_FILE', newAuthority().file, 503, /invalid peer certificate/],
  ['SSL_CERT_FILE names no file', `${authority.file}.gone`, 503, /SSL_CERT_FILE: No such file/],
  ['SSL_CERT_FILE holds no certificate', scratchFile('roots.pem', 'text'), 503, /SSL_CERT_FILE holds no/],
]) {
  test(`${status} if ${name}`, async () => {
    const pool = new Pool('webhook', { ...stack.env, AWS_ENDPOINT_URL: aws.url, SSL_CERT_FILE }, 1);
    const { body, headers } = delivery(KEY, { name });
    const request = { method: 'POST', target: '/webhooks/shop', headers, body: Buffer.from(body) };
    const answer = await pool.invoke(toEvent(request, '$default'));
    await pool.kill();
    assert.equal(answer.statusCode, status);
    assert.match(pool.log, logged);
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
