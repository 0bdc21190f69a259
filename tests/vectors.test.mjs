// The offline commands against fixtures/vouchers.json.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { cli, scratchFile } from './support/process.mjs';

const { signer, formats } = JSON.parse(readFileSync(new URL('fixtures/vouchers.json', import.meta.url)));

const sign = (format, inputs) =>
  cli(['sign', format, scratchFile('inputs.json', inputs)], { COUNTERSIGN_SIGNING_KEY: signer.privateKey });

for (const format of ['rep3-membership', 'phosphor-mint']) {
  for (const { id, inputs, expected } of formats[format]) {
    test(id, async () => {
      const { digest, signature } = JSON.parse((await sign(format, inputs)).stdout);
      assert.deepEqual({ digest, signature }, { digest: expected.digest, signature: expected.signature });
    });
  }
}

test('a file as Windows saves it gives the same signature', async () => {
  const [{ inputs, expected }] = formats['rep3-membership'];
  const text = `\uFEFF${JSON.stringify(inputs, null, 2).replaceAll('\n', '\r\n')}`;
  for (const bytes of [Buffer.from(text), Buffer.from(text, 'utf16le')]) {
    assert.equal(JSON.parse((await sign('rep3-membership', bytes)).stdout).signature, expected.signature);
  }
});

test('a misspelt field or format is named', async () => {
  const [{ inputs }] = formats['phosphor-mint'];
  assert.match((await sign('phosphor-mint', { ...inputs, tokenID: 1 })).stderr, /`tokenID` is no field/);
  assert.match((await sign('phosphor', inputs)).stderr, /`format` must be one of .*`phosphor-mint`/);
});
