// From nothing to a working stack with `countersign init` and `countersign secret`.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { newAccount } from './support/chain.mjs';
import { assertProblem, call, ok } from './support/client.mjs';
import { binary, cli, eventually, root, run, scratch, scratchFile, startDev } from './support/process.mjs';
import { Stack } from './support/stack.mjs';
import { delivery } from './support/webhooks.mjs';

test('each starter is valid, and none replaces a file that has settings', async () => {
  for (const areas of [[], ['sign-in'], ['webhooks'], ['vouchers'], ['payments']]) {
    const file = join(scratch(), 'new/countersign.toml');
    assert.equal((await cli(['init', ...areas, '--config', file])).code, 0);
    const { code, stderr } = await cli(['check', '--config', file]);
    assert.equal(code, 0, stderr);
    assert.match((await cli(['init', '--config', file])).stderr, /has settings already/);
  }
});

test("the manual's whole configurations are valid", async () => {
  const example = (page) => readFileSync(join(root, 'docs', page), 'utf8').match(/```toml\n([^`]+)/)[1];
  for (const page of ['journey.md', 'webhooks.md', 'metastable.md', 'cognito.md', 'riseact.md']) {
    const { code, stderr } = await cli(['check', '--config', scratchFile('c.toml', example(page))]);
    assert.equal(code, 0, stderr);
  }
});

test('secrets land where the functions look for them, and no private key is shown', async (t) => {
  const file = scratchFile('countersign.toml', '# Nothing yet.\n');
  await cli(['init', '--config', file]);
  const stack = await Stack.start({ config: readFileSync(file, 'utf8').replace(/^public_url.*/m, '') });
  t.after(() => stack.stop());
  const secret = (input, ...args) => run(binary('countersign'), ['secret', ...args], stack.env, { input });

  const { stdout } = await secret('', 'create');
  assert.deepEqual(
    stdout
      .trim()
      .split('\n')
      .map((line) => line.split(/ +/, 2).join(' ')),
    [
      'missing stack/auth/main-client',
      'created stack/forward/forward-key',
      'created stack/relayer/relayer',
      'created stack/voucher/members-signer',
      'missing stack/webhook/shop-webhook',
    ],
  );
  assert.doesNotMatch(stdout, /0x[0-9a-f]{64}/);
  const address = (await secret('', 'address', 'members-signer')).stdout.trim();
  assert.equal(ok(await stack.callWithKey('/vouchers/members', { json: { to: [address] } })).signer, address);
  assert.match((await secret('', 'create', 'members-signer')).stderr, /exists/);
  assert.match((await secret('', 'create', 'main-client')).stderr, /import/);
  assert.match((await secret('', 'address', 'nameless')).stderr, /names no secret/);

  const own = newAccount();
  const refused = await secret(own.key.slice(0, -2), 'import', 'members-signer');
  assert.ok(refused.code === 1 && !refused.stderr.includes(own.key.slice(2, 20)));
  assert.match(
    (await secret(`\ufeff${own.key}\r\n`, 'import', 'members-signer')).stdout,
    new RegExp(own.address),
  );

  for (const name of ['shop-webhook', 'forward-key']) {
    assert.match((await secret('bad!', 'import', name)).stderr, /followed by base64/);
  }

  const keyFrom = async (verb) => (await secret('', verb, 'shop-webhook')).stdout.trim().split(' ').at(-1);
  const keys = [await keyFrom('create'), await keyFrom('rotate')];
  assert.notEqual(...keys);
  for (const key of keys) ok(await stack.call('/webhooks/shop', delivery(key, {})));
  assertProblem(await stack.call('/contracts/any'), 404, 'unknown_contract');
});

test('dev names the secrets that it lacks, and the commands find it through its environment', async (t) => {
  const file = scratchFile('countersign.toml', '');
  await cli(['init', 'vouchers', '--config', file]);
  const dev = await startDev('--config', file);
  t.after(() => dev.stop('SIGTERM'));
  await eventually(() => dev.child.log.includes('warning: the secret `members-signer` is missing'));
  const { stdout, stderr } = await cli(['secret', 'create'], dev.lambda_env);
  const [, address] = stdout.match(/^created {2}members-signer {2}(0x\w+)/) ?? assert.fail(stderr);
  const headers = { authorization: `Bearer ${dev.api_key}` };
  assert.equal(
    ok(await call(`${dev.url}/vouchers/members`, { headers, json: { to: [address] } })).signer,
    address,
  );
});
