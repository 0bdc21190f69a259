// The offline commands against fixtures/vouchers.json.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { privateKeyToAccount } from 'viem/accounts';
import { cli, scratchFile } from './support/process.mjs';

const { signer, formats } = JSON.parse(readFileSync(new URL('fixtures/vouchers.json', import.meta.url)));

const sign = (format, inputs) =>
  cli(['sign', format, scratchFile('inputs.json', inputs)], { COUNTERSIGN_SIGNING_KEY: signer.privateKey });

const { 'merkle-distributor': trees, ...signed } = formats;

for (const [format, vectors] of Object.entries(signed)) {
  for (const { id, inputs, expected } of vectors) {
    test(id, async () => {
      const { stdout, stderr } = await sign(format, inputs);
      const { voucher, ...printed } = JSON.parse(stdout || assert.fail(stderr));
      for (const name of ['digest', 'signature', 'claim']) assert.equal(printed[name], expected[name], name);
      for (const name of [
        'message',
        'recipientMessage',
        'ticketSignature',
        'integrityHash',
        'levelCategory',
      ]) {
        assert.deepEqual(voucher[name], expected[name], name);
      }
    });
  }
}

for (const { id, inputs, expected } of trees) {
  test(id, async () => {
    const csv = `account,amount\n${inputs.entries.map((entry) => `${entry.account},${entry.amount}\n`).join('')}`;
    for (const content of [
      inputs,
      csv,
      Buffer.from(`\uFEFFTitle\r\n\r\n${csv.replaceAll(',', ';')}`, 'utf16le'),
    ]) {
      const { root, proofs } = JSON.parse(
        (await cli(['merkle', 'build', scratchFile('list', content)])).stdout,
      );
      assert.deepEqual({ root, proofs }, { root: expected.root, proofs: expected.proofs });
    }
  });
}

test('every spelling of an integer or an address gives the same signature', async () => {
  const [{ inputs, expected }] = formats['phosphor-mint'];
  for (const changes of [
    { expiry: 4102444800, chainId: 31337 },
    { expiry: '0xf4865700', minter: inputs.minter.toLowerCase() },
  ]) {
    assert.equal(
      JSON.parse((await sign('phosphor-mint', { ...inputs, ...changes })).stdout).signature,
      expected.signature,
    );
  }
  for (const price of [0.5, 1e18, 2 ** 53])
    assert.match((await sign('phosphor-mint', { ...inputs, price })).stderr, /`price` must be a whole/);
});

test('typed data signs as viem signs it, nested structs and lists too', async () => {
  const typed = {
    domain: { name: 'Mail', chainId: 1, salt: `0x${'ab'.repeat(32)}` },
    primaryType: 'Mail',
    types: {
      Mail: [
        { name: 'to', type: 'Person[]' },
        { name: 'delta', type: 'int64' },
        { name: 'body', type: 'bytes' },
      ],
      Person: [
        { name: 'wallet', type: 'address' },
        { name: 'vip', type: 'bool' },
      ],
    },
    message: { to: [{ vip: true, wallet: signer.address }], delta: -5, body: '0x01ff' },
  };
  const { stdout, stderr } = await sign('eip712', typed);
  assert.equal(
    JSON.parse(stdout || assert.fail(stderr)).signature,
    await privateKeyToAccount(signer.privateKey).signTypedData(typed),
  );
});

for (const [format, changes, fault] of [
  ['intercoin-invite-v1', { note: 'a'.repeat(32) }, /`note` must not be empty or a multiple of 32/],
  ['intercoin-invite-v1', { note: 'é'.repeat(16) }, /`note` must not be empty or a multiple of 32/],
  [
    'intercoin-invite-v1',
    { roles: ['a'.repeat(15), 'b'.repeat(16)] },
    /`roles` must not be empty or a multiple/,
  ],
  ['intercoin-invite-v1', { roles: [] }, /`roles` must not be empty/],
  ['intercoin-invite-v2', { roles: ['members,owners'] }, /`roles` must not hold `,`/],
  ['intercoin-invite-v2', { tag: 'in:vite' }, /`tag` must not hold `:`/],
  ['intercoin-invite-v2', { recipientName: '' }, /`recipientName`/],
  ['phosphor-mint', { initialRecipientAmount: '1' }, /`initialRecipientAmount` is more than/],
  ['phosphor-mint', { price: '1' }, /`netRecipient` is the zero address/],
  ['rep3-badge', { type_: [0] }, /`type_` must be from 1 to 255/],
  ['rep3-badge', { data: [] }, /`data` must have one item/],
  ['le7el-ticket', { amount: 0 }, /`amount` must be at least 1/],
  ['le7el-event', { payload: { id: 2 ** 60 } }, /`payload` holds a number beyond/],
  ['rounds-erc721', { roundId: 0 }, /`roundId` must be at least 1/],
  ['thirdweb-erc721', { uri: '' }, /`uri` must not be empty/],
  ['thirdweb-erc721', { price: 1, currency: `0x${'0'.repeat(40)}` }, /`currency` must be a token/],
  ['thirdweb-erc1155', { quantity: 0 }, /`quantity` must be at least 1/],
]) {
  test(`${format} refuses ${JSON.stringify(changes)}`, async () => {
    assert.match((await sign(format, { ...formats[format][0].inputs, ...changes })).stderr, fault);
  });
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
