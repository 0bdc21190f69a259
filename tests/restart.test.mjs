// The whole local stack is killed under load, and nothing that it acknowledged is lost.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { paginateScan } from '@aws-sdk/client-dynamodb';
import { call } from './support/client.mjs';
import { eventually, freePort, scratch, scratchFile, startDev, times } from './support/process.mjs';
import { awsClients } from './support/stack.mjs';
import { delivery, newSecret, startReceiver } from './support/webhooks.mjs';

const EVENTS = 1000;

test('1,000 events sent three times, a receiver that fails a third of its calls, and a kill midway', async (t) => {
  const key = newSecret();
  const receiver = await startReceiver(key);
  t.after(receiver.close);
  receiver.answer = () => (receiver.calls.length % 3 ? undefined : { status: 503 });
  const config = `
    public_url = "https://app.example.org"
    [providers.main]
    kind = "oidc"
    issuer = "http://127.0.0.1:1"
    client_id = "app"
    client_secret = { secret = "client" }
    [chains.local]
    id = 1
    rpc_url = "http://127.0.0.1:1"
    [webhooks.shop]
    scheme = "standard"
    key = { secret = "key" }
    forward = { url = "${receiver.url}", key = { secret = "key" }, timeout = "3s" }
    retries = ${JSON.stringify(Array(30).fill('1s'))}
    [rules.donors]
    source = "shop"
    topic = "paid"
    to = { subject = "donor" }
    campaign = "badge"
    [campaigns.badge]
    format = "rep3-membership"
    chain = "local"
    contract = "0x00000000000000000000000000000000000000e3"
    signer = { secret = "signer" }
    require = ["entitlement"]
    fields = { levels = [1], categories = [1], tokenUris = "a," }`;
  const args = [
    '--port',
    await freePort(),
    '--data',
    scratch(),
    '--config',
    scratchFile('c.toml', config),
    '--secrets',
    scratchFile('s.json', { key }),
  ];
  let dev = await startDev(...args);
  t.after(() => dev.stop());

  const acknowledged = new Set();
  const waiting = Array.from({ length: 3 * EVENTS }, (_, at) => Math.floor(at / 3));
  const sending = times(12, async () => {
    for (let number; (number = waiting.pop()) !== undefined;) {
      const sent = delivery(key, { type: 'paid', donor: `donor-${number}` }, `msg_${number}`);
      const taken = () =>
        call(`${dev.url}/webhooks/shop`, sent).then(
          ({ json }) => json.id,
          () => false,
        );
      acknowledged.add(await eventually(taken));
    }
  });
  await eventually(() => acknowledged.size >= EVENTS / 4);
  await eventually(() => acknowledged.size >= EVENTS / 2);
  await dev.stop('SIGKILL');
  assert.ok(receiver.taken.length < acknowledged.size, 'there was work left to lose');
  dev = await startDev(...args);
  await sending;

  const arrived = () => new Set(receiver.taken.map(({ id }) => id));
  for (let count; (count = arrived().size) < EVENTS;) await eventually(() => arrived().size > count);
  assert.deepEqual(arrived(), acknowledged);
  t.diagnostic(`${receiver.calls.length} calls; ${receiver.taken.length - EVENTS} events were taken twice`);

  const grants = await eventually(async () => {
    const items = [];
    const { dynamodb: client } = awsClients(dev.lambda_env);
    for await (const page of paginateScan({ client }, { TableName: 'countersign' }))
      items.push(...page.Items);
    const finished = items.filter((item) => item.state?.M.name.S === 'done');
    return finished.length === EVENTS && items.filter((item) => item.pk.S.startsWith('grant#'));
  });
  assert.deepEqual(
    grants.map((it) => `${it.event.S} ${it.claims.N}`).sort(),
    [...acknowledged].map((id) => `${id} 1`).sort(),
  );
});
