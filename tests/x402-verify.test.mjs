// The official client's verdicts from our facilitator, for payments on Circle's USDC.
import assert from 'node:assert/strict';
import { after, afterEach, before, describe, test } from 'node:test';
import { HTTPFacilitatorClient } from '@x402/core/server';
import { ExactEvmScheme } from '@x402/evm/exact/client';
import { concat, parseSignature, serializeErc6492Signature, slice, toHex } from 'viem';
import { USDC, accounts, circle, newAccount, startChain } from './support/chain.mjs';
import { assertProblem } from './support/client.mjs';
import { PAYEE, now, payment, requirements } from './support/payments.mjs';
import { Stack } from './support/stack.mjs';

const [, payer] = accounts;
const [stranger, blacklisted, noCode] = [newAccount(), newAccount(), newAccount().address];
const CURVE_ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;
let stack, chain, usdc, wallet, facilitator;

before(async () => {
  chain = await startChain();
  usdc = await chain.deployUsdc();
  wallet = await chain.deploy(circle('test', 'MockERC1271Wallet'), payer.address);
  for (const { address } of [payer, wallet, blacklisted]) await usdc.write('mint', address, 10n ** 9n);
  await usdc.write('blacklist', blacklisted.address);
  const assets = [USDC, noCode, wallet.address].map(
    (address) => `{ chain = "local", address = "${address}" }`,
  );
  stack = await Stack.start({
    config: `
      [chains]
      local = { id = 84532, rpc_url = { secret = "local" } }
      base = { id = 8453, rpc_url = "${chain.url}" }
      [x402]
      chains = ["local", "base"]
      pay_to = ["${PAYEE}"]
      assets = [${assets}]`,
    secrets: { 'rpc/local': `${chain.url}/an-api-key` },
  });
  stack.confidential.add('an-api-key');
  facilitator = new HTTPFacilitatorClient({ url: `${stack.url}/x402` });
});
afterEach(() => (chain.fault = undefined));
after(() => Promise.all([chain.stop(), stack.stop()]));

const terms = (paid) => paid.accepted ?? paid;
const resign = (change) => (paid) => (paid.payload.signature = change(paid.payload.signature));
const wrap = (signature) => serializeErc6492Signature({ address: noCode, data: '0x1234', signature });
const highS = (signature) => {
  const { r, s, v } = parseSignature(signature);
  return concat([r, toHex(CURVE_ORDER - BigInt(s), { size: 32 }), toHex(55n - v)]);
};
const spend = ({ payload: { authorization: a, signature } }) =>
  usdc.write(
    'transferWithAuthorization',
    a.from,
    a.to,
    a.value,
    a.validAfter,
    a.validBefore,
    a.nonce,
    signature,
  );
const extra = (changes) => ({ required: { extra: { name: 'USDC', version: '2', ...changes } } });

// `~` stands for `invalid_exact_evm_`. A pair of reasons is for versions 1 and 2.
const wrongValue = ['~authorization_value', '~payload_authorization_value_mismatch'];
const verdicts = [
  ['valid', 'ok', () => ({})],
  [
    'lower-case addresses',
    'ok',
    () => ({
      required: { payTo: PAYEE.toLowerCase(), asset: USDC.toLowerCase() },
      signed: { from: payer.address.toLowerCase() },
    }),
  ],
  ['validAfter 0', 'ok', () => ({ signed: { validAfter: '0' } })],
  ['expiry in a year', 'ok', () => ({ signed: { validBefore: String(now() + 365 * 86_400) } })],
  ['expiry in 9 s', 'ok', () => ({ signed: { validBefore: String(now() + 9) } })],
  ['price 0', 'ok', () => ({ required: { amount: '0' } })],
  [
    'JSON numbers for strings',
    'ok',
    () => ({ signed: { value: 10000, validAfter: 0, validBefore: now() + 300 } }),
  ],
  ['only accepted.amount differs', 'ok', () => ({ alter: (paid) => (terms(paid).amount = '1') })],
  ['an EIP-1271 wallet', 'ok', () => ({ signed: { from: wallet.address } })],
  [
    'a deployed wallet, ERC-6492 wrapped',
    'ok',
    () => ({ signed: { from: wallet.address }, alter: resign(wrap) }),
  ],
  [
    'an undeployed wallet, ERC-6492 wrapped',
    'eip6492_factory_not_allowed',
    () => ({ signed: { from: noCode }, alter: resign(wrap) }),
  ],
  [
    'a wallet signed for by another than its owner',
    '~signature',
    () => ({ signer: stranger, signed: { from: wallet.address } }),
  ],
  ['wrong recipient', '~recipient_mismatch', () => ({ signed: { to: stranger.address } })],
  ['9999', wrongValue, () => ({ signed: { value: '9999' } })],
  ['10001', wrongValue, () => ({ signed: { value: '10001' } })],
  ['expired', '~payload_authorization_valid_before', () => ({ signed: { validBefore: String(now() - 1) } })],
  [
    'expires in 4 s',
    '~payload_authorization_valid_before',
    () => ({ signed: { validBefore: String(now() + 4) } }),
  ],
  [
    'valid only in 60 s',
    '~payload_authorization_valid_after',
    () => ({ signed: { validAfter: String(now() + 60) } }),
  ],
  ['other signer', '~signature', () => ({ signer: stranger, signed: { from: payer.address } })],
  [
    'other signer, and wrong in every later way',
    '~signature',
    () => ({ signer: stranger, signed: { from: payer.address, to: noCode, value: '1', validBefore: '1' } }),
  ],
  [
    'wrong recipient, expired and short',
    '~recipient_mismatch',
    () => ({ signed: { to: noCode, value: '1', validBefore: '1' } }),
  ],
  ['truncated signature', '~signature', () => ({ alter: resign((signature) => signature.slice(0, 51)) })],
  ['64-byte signature', '~signature', () => ({ alter: resign((signature) => slice(signature, 0, 64)) })],
  ['signed for another chain', '~signature', () => ({ domain: { chainId: 8453 } })],
  ['signed for another name', '~signature', () => ({ domain: { name: 'USD Coin' } })],
  ['high s', '~transaction_simulation_failed', () => ({ alter: resign(highS) })],
  [
    'v of 0 or 1',
    '~transaction_simulation_failed',
    () => ({
      alter: resign((it) => concat([slice(it, 0, 64), toHex(parseSignature(it).yParity, { size: 1 })])),
    }),
  ],
  ["extra.name is not the token's", '~token_name_mismatch', () => extra({ name: 'USD Coin' })],
  ["extra.version is not the token's", '~token_version_mismatch', () => extra({ version: '1' })],
  ['no extra', '~missing_eip712_domain', () => ({ required: { extra: undefined } })],
  ['insufficient funds', '~insufficient_balance', () => ({ signer: stranger })],
  ['used nonce', '~nonce_already_used', () => ({ alter: spend })],
  ['blacklisted payer', '~transaction_simulation_failed', () => ({ signer: blacklisted })],
  // For version 1 the official facilitator says yes here, and then spends gas on nothing.
  ['asset has no code', 'asset_not_deployed_contract', () => ({ required: { asset: noCode } })],
  ['asset is no EIP-3009 token', '~eip3009_not_supported', () => ({ required: { asset: wallet.address } })],
  [
    "payment's network differs",
    '~network_mismatch',
    () => ({ alter: (paid) => (terms(paid).network = paid.accepted ? 'eip155:8453' : 'base') }),
  ],
  ["payment's scheme differs", '~scheme', () => ({ alter: (paid) => (terms(paid).scheme = 'upto') })],
  [
    'upper-case authorization.to',
    '~signature',
    () => ({ alter: (paid) => (paid.payload.authorization.to = `0x${PAYEE.slice(2).toUpperCase()}`) }),
  ],
  ['1-byte nonce', '~signature', () => ({ alter: (paid) => (paid.payload.authorization.nonce = '0x01') })],
  [
    'a Permit2 payload',
    'unsupported_payload_type',
    () => ({ alter: (paid) => (paid.payload = { signature: '0x', permit2Authorization: {} }) }),
  ],
  [
    'an asset that is not listed',
    'invalid_payment_requirements',
    () => ({ required: { asset: stranger.address } }),
  ],
  [
    'a payee who is not listed',
    'invalid_payment_requirements',
    () => ({ required: { payTo: stranger.address } }),
  ],
  ['network not served', /invalid_network/, () => ({ required: { network: 'eip155:137' } })],
  [
    'value not a number',
    /invalid_payload.*authorization\.value/,
    () => ({ alter: (paid) => (paid.payload.authorization.value = 'ten') }),
  ],
  [
    'no authorization',
    /invalid_payload.*authorization` is missing/,
    () => ({ alter: (paid) => delete paid.payload.authorization }),
  ],
];

for (const version of [1, 2]) {
  describe(`version ${version}`, () => {
    for (const [name, expected, make] of verdicts) {
      test(name, async () => {
        const { signer = payer, required: changes, alter, ...signing } = make();
        const required = requirements(version, changes);
        const paid = await payment(version, signer, required, signing);
        stack.confidential.add(paid.payload.signature.slice(2));
        await alter?.(paid);
        const verdict = facilitator.verify(paid, required);
        if (expected instanceof RegExp) return assert.rejects(verdict, expected);
        const { isValid, invalidReason = 'ok', payer: named } = await verdict;
        const reason = (Array.isArray(expected) ? expected[version - 1] : expected).replace(
          '~',
          'invalid_exact_evm_',
        );
        assert.deepEqual(
          [isValid, invalidReason, named],
          [reason === 'ok', reason, paid.payload.authorization?.from],
        );
      });
    }
  });
}

async function verify(required = requirements(2)) {
  const json = {
    x402Version: 2,
    paymentPayload: await payment(2, payer, required),
    paymentRequirements: required,
  };
  return stack.call('/x402/verify', { json });
}

test("a payment made by the official client's own code is valid", async () => {
  const required = requirements(2);
  const made = await new ExactEvmScheme(payer).createPaymentPayload(2, required);
  assert.equal((await facilitator.verify({ ...made, accepted: required }, required)).isValid, true);
});

test('/supported lists both versions of each network', async () => {
  const { kinds } = await facilitator.getSupported();
  assert.deepEqual(
    kinds.map((kind) => `${kind.x402Version} ${kind.scheme} ${kind.network}`),
    ['2 exact eip155:84532', '1 exact base-sepolia', '2 exact eip155:8453', '1 exact base'],
  );
});

test('a valid payment costs one RPC round trip, cold or warm', async () => {
  await stack.pools['x402-verify'].kill();
  const earlier = chain.requests.length;
  assert.deepEqual([(await verify()).json.isValid, (await verify()).json.isValid], [true, true]);
  assert.equal(chain.requests.length, earlier + 2);
});

const altered = (change) => async (batch, pass) => ({ json: change(JSON.parse((await pass()).body)) });
const limited = ({ id }) => ({ id, error: { code: -32005, message: 'rate limit' } });
for (const [name, fault] of Object.entries({
  'drops the connection': () => 'hang up',
  'answers 429': () => ({ status: 429 }),
  'answers with a web page': () => ({ body: '<html>' }),
  'refuses every query': altered((answers) => answers.map(limited)),
  'refuses only the simulation': altered((answers) => answers.map((it) => (it.id === 2 ? limited(it) : it))),
  'leaves an answer out': altered((answers) => answers.slice(0, 2)),
})) {
  test(`a node that ${name} gives a 503 and no verdict`, async () => {
    chain.fault = fault;
    const answer = await verify();
    assertProblem(answer, 503, 'chain_unavailable');
    assert.ok(!('isValid' in answer.json));
  });
}

test('answers may come in any order', async () => {
  chain.fault = altered((answers) => answers.reverse());
  assert.equal((await verify()).json.isValid, true);
});

test('a node of another chain is our fault, not the payer’s', async () => {
  const required = requirements(2, {
    network: 'eip155:8453',
    asset: '0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913',
  });
  assertProblem(await verify(required), 500, 'misconfigured', /8453 serves chain 84532/);
});

test('a malformed request is a 4xx in the protocol’s shape that names the cause', async () => {
  const good = { paymentPayload: await payment(2, payer), paymentRequirements: requirements(2) };
  for (const [body, status, reason, message] of [
    ['{', 400, 'invalid_payload', /malformed/],
    ['{}', 400, 'invalid_payload', /`paymentPayload` is missing/],
    [JSON.stringify({ ...good, x402Version: 3 }), 400, 'invalid_x402_version', /x402Version/],
    [
      JSON.stringify({ ...good, paymentRequirements: requirements(2, { amount: 0.01 }) }),
      400,
      'invalid_payment_requirements',
      /amount/,
    ],
    [' '.repeat(70_000), 413, 'invalid_payload', /limit/],
  ]) {
    const { status: given, json } = await stack.call('/x402/verify', { body });
    assert.deepEqual([given, json.isValid, json.invalidReason], [status, false, reason]);
    assert.match(json.invalidMessage, message);
  }
});
