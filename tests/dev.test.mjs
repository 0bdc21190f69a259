// `countersign dev`, as a new user meets it.
import assert from 'node:assert/strict';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Browser, assertProblem, call, ok } from './support/client.mjs';
import {
  binary,
  cli,
  eventually,
  freePort,
  functionBinary,
  lineOf,
  root,
  run,
  scratch,
  scratchFile,
  start,
  startDev,
} from './support/process.mjs';

async function startDemo(t, ...args) {
  const child = start(binary('countersign'), ['dev', ...args]);
  t.after(() => child.stop('SIGTERM'));
  await eventually(() => child.exitCode !== null || child.log.includes('/x402/verify'));
  const paste = async () => {
    const { stdout } = await run('sh', ['-ec', child.log.slice(child.log.indexOf('# Sign in'))]);
    return stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  };
  return { child, paste };
}

test('the printed commands work when pasted, and logins and records outlive a kill', async (t) => {
  const port = await freePort();
  const args = ['--port', port, '--data', `${scratch()}/it's here`];
  const first = await startDemo(t, ...args);
  const [session, event, voucher, verdict] = await first.paste();
  assert.deepEqual(
    [session.user.sub, event.duplicate, voucher.format, verdict.isValid],
    ['demo-user', false, 'rep3-membership', true],
  );
  const browser = await new Browser(`http://127.0.0.1:${port}`).signIn();

  await first.child.stop('SIGKILL');
  const second = await startDemo(t, ...args);
  ok(await browser.post('/oauth/refresh'));
  assert.deepEqual((await second.paste())[1], { id: event.id, duplicate: true });
});

test('with an empty configuration every area is off, and says so', async (t) => {
  const dev = await startDev('--config', scratchFile('empty.toml', ''));
  t.after(() => dev.stop('SIGTERM'));
  assertProblem(await call(`${dev.url}/oauth/authorize`), 404, 'unknown_provider');
  assertProblem(await call(`${dev.url}/oauth/session`), 401, 'not_signed_in');
  assertProblem(await call(`${dev.url}/webhooks/shop`, { body: '' }), 404, 'unknown_source');
  assertProblem(await call(`${dev.url}/elsewhere`), 404, 'not_found');
  assert.deepEqual(ok(await call(`${dev.url}/x402/supported`)).kinds, []);
});

test('two stacks cannot share a data folder', async (t) => {
  const args = ['--config', scratchFile('empty.toml', ''), '--data', scratch()];
  const dev = await startDev(...args);
  t.after(() => dev.stop());
  assert.match((await cli(['dev', '--port', '0', ...args])).stderr, /another stack is using/);
});

test('a secrets file with a value that is no text is refused by name', async () => {
  const { code, stderr } = await cli([
    'dev',
    '--port',
    '0',
    '--secrets',
    scratchFile('secrets.json', { signer: 12345 }),
  ]);
  assert.equal(code, 1);
  assert.match(stderr, /secrets.json: `signer` must be a string/);
});

test('a broken configuration stops dev and a cold start alike, naming its line', async () => {
  const file = scratchFile('broken.toml', '[webhooks.shop]\nscheme = "standard"\nkey = "whsec_pasted"\n');
  for (const { code, stderr } of [
    await cli(['dev', '--port', '0', '--config', file]),
    await run(functionBinary('webhook'), [], { COUNTERSIGN_CONFIG: file }),
  ]) {
    assert.equal(code, 1);
    assert.match(stderr, /broken.toml, line 3: `webhooks.shop.key`: must be \{ secret =/);
    assert.doesNotMatch(stderr, /pasted/);
  }
});

test('outside the checkout the demo runs without its chain, and says how to get one', async (t) => {
  const folder = scratch();
  copyFileSync(binary('countersign'), join(folder, 'countersign'));
  const child = start('./countersign', ['dev', '--port', '0'], {}, folder);
  t.after(() => child.stop('SIGTERM'));
  const [, packages] = await lineOf(child, /npm install --ignore-scripts (.*)/);
  const { stdout } = await run('sh', ['-ec', child.log.slice(child.log.indexOf('# Sign in'))]);
  assert.match(stdout, /demo-user.*\n.*evt_.*\n.*vch_/);
  const { devDependencies } = JSON.parse(readFileSync(join(root, 'package.json')));
  for (const [name, version] of packages.split(' ').map((it) => it.split(/(?!^)@/))) {
    assert.equal(version, devDependencies[name], name);
  }
});
