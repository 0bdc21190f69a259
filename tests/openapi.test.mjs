// docs/openapi.yaml has every route, and the running stack keeps to it.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import { Browser } from './support/client.mjs';
import { root, run, scratch, startDev } from './support/process.mjs';
import { functions } from './support/template.mjs';

const file = join(root, 'docs/openapi.yaml');

test('it lists the routes of the template', () => {
  const { paths } = parse(readFileSync(file, 'utf8'));
  const listed = Object.entries(paths).flatMap(([path, item]) =>
    (item.patch ? ['any'] : Object.keys(item)).map((method) => `${method.toUpperCase()} ${path}`),
  );
  const served = functions.flatMap(({ routes }) => routes).filter((route) => !route.startsWith('OPTIONS'));
  assert.deepEqual(listed.sort(), served.map((route) => route.replace('+', '')).sort());
});

test('schemathesis finds no 5xx and no answer that departs from it', async (t) => {
  const dev = await startDev();
  t.after(() => dev.stop('SIGTERM'));
  const browser = await new Browser(dev.url).signIn();
  const headers = [
    `Authorization: Bearer ${dev.api_key}`,
    `Cookie: ${browser.cookies().join('; ')}`,
    `X-CSRF-Token: ${browser.session.csrf_token}`,
  ];
  const options = {
    url: dev.url,
    checks: 'not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance',
    phases: 'examples,fuzzing',
    'max-examples': process.env.EXAMPLES ?? '10',
    'max-redirects': '0',
    seed: '1',
  };
  const flags = [
    ...Object.entries(options).map(([name, value]) => `--${name}=${value}`),
    ...headers.map((it) => `--header=${it}`),
  ];
  // Logging out would end the login that the other routes are tried with.
  for (const which of ['--exclude-path', '--include-path']) {
    const { code, stdout, stderr } = await run(
      join(root, '.venv/schemathesis/bin/schemathesis'),
      ['run', file, ...flags, which, '/oauth/logout'],
      {},
      { cwd: scratch(), timeout: 900_000 },
    );
    assert.equal(code, 0, stdout + stderr);
    t.diagnostic(stdout.match(/[1-9]\d* generated.*/)[0]);
  }
});
