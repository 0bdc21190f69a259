// Past a limit comes a clear refusal, within the 128 MB of the smallest Lambda, and at no cost to us.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { accounts } from './support/chain.mjs';
import { Pool, toEvent } from './support/lambda.mjs';
import { functionBinary } from './support/process.mjs';
import { Stack } from './support/stack.mjs';
import { routeOf } from './support/template.mjs';
import { delivery, newSecret } from './support/webhooks.mjs';

const [KEY, { address }] = [newSecret(), accounts[0]];
let stack;

before(async () => {
  stack = await Stack.start({
    config: `
      chains.local = { id = 84532, rpc_url = "http://127.0.0.1:1" }
      webhooks.shop = { scheme = "standard", key = { secret = "key" } }
      contracts.club = { chain = "local", address = "${address}", kind = "rep3" }
      x402 = { chains = ["local"], pay_to = ["${address}"] }`,
    secrets: { 'webhook/key': KEY },
  });
  for (const [name, { env }] of Object.entries(stack.pools)) {
    stack.pools[name] = new Pool(name, env, 1, [
      'sh',
      '-c',
      `ulimit -d ${128 * 1024} && exec "$0"`,
      functionBinary(name),
    ]);
  }
});
after(() => stack.stop());

async function post(target, body, headers = {}) {
  const { name, routeKey } = routeOf('POST', target.split('?')[0]);
  const answer = await stack.invoke(
    name,
    toEvent({ method: 'POST', target, headers, body: Buffer.from(body) }, routeKey),
  );
  return `${answer.statusCode} ${answer.body}`;
}

const nested = (depth) => `{"a":${'['.repeat(depth)}${']'.repeat(depth)}}`;
const LARGEST = 'x'.repeat(4_500_000);
const cases = [
  ['a webhook past 2 MiB', () => post('/webhooks/shop', LARGEST), /^413 .*limit is 2097152/],
  ['JSON past 64 KiB', () => post('/metastable/quote', LARGEST), /^413 .*limit is 65536/],
  ['a payment past 64 KiB', () => post('/x402/verify', LARGEST), /^413 .*"isValid":false/],
  ['JSON nested past 128', () => post('/metastable/quote', nested(30_000)), /^400 .*recursion limit/],
  [
    'a list past 1,000',
    () =>
      post(
        '/contracts/club/claimBadge',
        JSON.stringify({ from: address, args: [[0, Array(1001).fill(1), [], '', [], [], '0x'], 0, []] }),
      ),
    /^400 .*more than 1000 items/,
  ],
  [
    'headers past 32 KiB',
    () => post('/webhooks/shop', '', { 'webhook-signature': 'v1,a '.repeat(200_000) }),
    /^413 .*headers/,
  ],
  ['a query past 32 KiB', () => post(`/contracts/club/name?${'a&'.repeat(500_000)}`, ''), /^413 .*URL/],
];
for (const [name, send, expected] of cases) {
  test(name, async () => {
    assert.deepEqual(await stack.tableCalls(async () => assert.match(await send(), expected)), []);
  });
}

test('a signed webhook is kept however deeply it nests', async () => {
  const { body, headers } = delivery(KEY, nested(100_000));
  assert.match(await post('/webhooks/shop', body, headers), /^200 /);
});
