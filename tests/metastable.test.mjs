// Metastable's quotes, and its transactions as @mysten/sui reads them.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, afterEach, before, test } from 'node:test';
import { bcs } from '@mysten/sui/bcs';
import { Transaction } from '@mysten/sui/transactions';
import { normalizeStructTag, normalizeSuiAddress } from '@mysten/sui/utils';
import { assertProblem, ok } from './support/client.mjs';
import { binary } from './support/process.mjs';
import { Stack } from './support/stack.mjs';
import { UPDATE, VAA, startHermes, startSui } from './support/sui.mjs';
import { functions } from './support/template.mjs';

const S = 10n ** 18n;
const [MUSD, METH, SUPER] = ['0xa::musd::MUSD', '0xa::meth::METH', '0xa::super_sui::SUPER_SUI'];
const [USDC, USDT, DAI, WETH, SUI, STAKED] = [
  '0xb::usdc::USDC',
  '0xb::usdt::USDT',
  '0xb::dai::DAI',
  '0xb::weth::WETH',
  '0x2::sui::SUI',
  '0xb::lst::LST',
];
const [SENDER, PRICES] = ['0x5e', { 1: 98_000_000, 2: 2970e8, 3: 3000e8, 4: 1e8 }];
let stack, sui, hermes;

before(async () => {
  [sui, hermes] = await Promise.all([startSui(), startHermes('the-hermes-key', PRICES)]);
  const held = (integration, decimals, balance) => (coin) => ({ coin, integration, decimals, balance });
  sui.addVault('0x11', { supply: 10n ** 12n, holds: [DAI, USDT, USDC].map(held('0x21', 6, 500e6)) });
  sui.addVault('0x12', { supply: 10n ** 10n, holds: [WETH].map(held('0x22', 8, 10e8)) });
  sui.addVault('0x13', {
    supply: 10n ** 12n,
    yieldBearing: true,
    holds: [held('0x23', 9, 700e9)(SUI), held('0x24', 9, 500e9)(STAKED)],
  });
  sui.addRegistry('0x31', { [SUI]: S, [STAKED]: (11n * S) / 10n });
  sui.give(SENDER, SUI, { '0xc1': 5e9 });
  sui.give(SENDER, USDC, { '0xc2': 1, '0xc3': 400_000, '0xc4': 700_000 });
  sui.give(SENDER, METH, { '0xc5': 5e9 });
  stack = await Stack.start({
    config: `
      [metastable]
      graphql_url = "${sui.url}"
      package = "0xf1"
      version_object = "0x32"
      registry = "0x31"
      pyth = { hermes_url = "${hermes.url}/hermes", key = { secret = "key" }, package = "0xf2", state = "0x33", wormhole_package = "0xf3", wormhole_state = "0x34" }
      [metastable.vaults.musd]
      meta_coin = "${MUSD}"
      object = "0x11"
      pricing = "pyth"
      integration = { package = "0xf4", object = "0x21" }
      feeds = { "${USDC}" = { id = "0x1", object = "0x41" }, "${USDT}" = { id = "0x4", object = "0x44" } }
      [metastable.vaults.meth]
      meta_coin = "${METH}"
      object = "0x12"
      pricing = "pyth"
      integration = { package = "0xf5", object = "0x22" }
      base = { id = "0x3", object = "0x43" }
      feeds."${WETH}" = { id = "0x2", object = "0x42" }
      [metastable.vaults.super]
      meta_coin = "${SUPER}"
      object = "0x13"
      pricing = "registry"
      integration = { package = "0xf6", object = "0x23" }`,
    secrets: { 'pyth/key': 'the-hermes-key' },
  });
});
afterEach(
  () => (
    Object.assign(sui, { fault: undefined, endless: false }),
    Object.assign(hermes, { age: 0, prices: PRICES })
  ),
);
after(() => (sui.close(), hermes.close(), stack.stop()));

const quote = (json) => stack.call('/metastable/quote', { json });
const trade = (json) => stack.call('/metastable/transaction', { json: { sender: SENDER, ...json } });
const BURN = { side: 'burn', meta_coin: MUSD, coin: USDC, amount_in: '50000000000' };

function inline({ balance = '500000000', rate = S, yield_bearing = false, coin, ...asked }) {
  const held = {
    balance,
    deposit_cap: '1000000000',
    priority: '500',
    min_fee: '100000000000000',
    max_fee: '10000000000000000',
    decimals: 6,
    ...coin,
  };
  return quote({
    side: 'burn',
    ...asked,
    rate: String(rate),
    vault: { supply: '1000000000000', meta_decimals: 9, total_priorities: '1000', yield_bearing, coin: held },
  });
}

test('burning 50 mUSD: above the target, at it, and with the coin below par', async () => {
  const rows = [
    [S, '600000000', '100000000000000', '5000', '49995000'],
    [S, '500000000', '1090000000000000', '54500', '49945500'],
    [(98n * S) / 100n, '500000000', '1268199989172568', '63409', '49936591'],
  ];
  for (const [rate, balance, fee_rate, fee, amount_out] of rows) {
    assert.deepEqual(ok(await inline({ rate, balance, amount_in: '50000000000' })), {
      amount_out,
      fee,
      fee_rate,
    });
    const inverse = ok(await inline({ rate, balance, amount_out }));
    assert.ok(inverse.amount_out === amount_out && Number(inverse.amount_in) <= 50e9);
  }
});

test('a mint is clamped at par unless the vault bears yield', async () => {
  const minted = async (rate, yield_bearing) =>
    ok(await inline({ side: 'mint', amount_in: '1000000', rate, yield_bearing })).amount_out;
  assert.deepEqual(
    [await minted(2n * S), await minted(2n * S, true), await minted(S / 2n)],
    ['1000000000', '2000000000', '500000000'],
  );
});

test('a vault is read page by page, and priced', async () => {
  const { json: vault } = await stack.sendSaved('sui-vault');
  assert.deepEqual(
    [Object.keys(vault.coins).length, vault.supply, vault.yield_bearing],
    [3, '1000000000000', false],
  );
  const { json: prices } = await stack.sendSaved('sui-prices');
  assert.deepEqual(prices.coins[normalizeStructTag(USDC)], {
    price: '980000000000000000',
    rate: '980000000000000000',
    max_deposit: '500000000',
    max_withdrawal: '495000000',
  });
  assert.equal(ok(await quote(BURN)).amount_out, '49936591');
  assert.equal(
    ok(await quote({ ...BURN, meta_coin: METH, coin: WETH, amount_in: 1000 })).rate,
    String((99n * S) / 100n),
  );
  assert.equal(ok(await stack.call('/metastable/vaults/super/prices')).meta_price, String((5n * S) / 4n));
  // 1,000 superSUI stand for 700 SUI and 500 staked ones at 1.1.
  assert.equal(ok(await quote({ ...BURN, meta_coin: SUPER, coin: STAKED })).rate, String((88n * S) / 100n));
});

/** Each command as a line, with objects by short id (`&mut` if so) and pure values in hex. */
function commandsOf({ transaction }) {
  const { commands, inputs, gasData, sender } = Transaction.from(transaction).getData();
  assert.deepEqual(
    [sender, gasData.price, gasData.payment.map((it) => it.objectId)],
    [normalizeSuiAddress(SENDER), '750', [normalizeSuiAddress('0xc1')]],
  );
  const short = (text) => text.replace(/0x0+/g, '0x');
  function show(argument) {
    if (argument.$kind !== 'Input')
      return {
        GasCoin: 'gas',
        Result: `#${argument.Result}`,
        NestedResult: `#${argument.NestedResult?.join('.')}`,
      }[argument.$kind];
    const { Pure, Object: { SharedObject: shared, ImmOrOwnedObject: owned } = {} } = inputs[argument.Input];
    if (shared)
      assert.equal(
        Number(shared.initialSharedVersion),
        Number(shared.objectId) === 6 ? 1 : Number(shared.objectId) + 1000,
      );
    return Pure
      ? Buffer.from(Pure.bytes, 'base64').toString('hex')
      : shared
        ? `${shared.mutable ? '&mut ' : '&'}${shared.objectId}`
        : owned.objectId;
  }
  return commands.map(({ $kind, [$kind]: it }) => {
    const name = it.function
      ? `${it.package}::${it.module}::${it.function}<${it.typeArguments.join(', ')}>`
      : $kind;
    return short(`${name}(${(it.arguments ?? Object.values(it).flat()).map(show).join(', ')})`);
  });
}
const u64 = (number) => bcs.u64().serialize(number).toHex();
const bytes = (buffer) => bcs.vector(bcs.u8()).serialize(buffer).toHex();
const sendBack = (result) => `TransferObjects(#${result}, ${normalizeSuiAddress(SENDER).slice(2)})`;
const PRICE_UPDATE = [
  `0xf3::vaa::parse_and_verify<>(&0x34, ${bytes(VAA)}, &0x6)`,
  `0xf2::pyth::create_authenticated_price_infos_using_accumulator<>(&0x33, ${bytes(UPDATE)}, #0, &0x6)`,
  '0xf2::state::get_base_update_fee<>(&0x33)',
];

test('a mint of mUSD updates the price, merges just enough coins and keeps half a percent of room', async () => {
  assert.deepEqual(commandsOf((await stack.sendSaved('sui-transaction')).json), [
    ...PRICE_UPDATE,
    'SplitCoins(gas, #2)',
    '0xf2::pyth::update_single_price_feed<>(&0x33, #1, &mut 0x41, #3.0, &0x6)',
    '0xf2::hot_potato_vector::destroy<0xf2::price_info::PriceInfo>(#4)',
    `0xf4::pyth::create_deposit_cap_v2<${MUSD}, ${USDC}>(&0x21, &mut 0x11, &mut 0x41, &0x6)`,
    'MergeCoins(0xc4, 0xc3)',
    `SplitCoins(0xc4, ${u64(1_000_000)})`,
    `0xf1::vault::deposit<${MUSD}, ${USDC}>(&mut 0x11, &0x32, #6, #8.0, ${u64(975_100_000)})`,
    sendBack(9),
  ]);
});

test('a burn of mETH for an amount out updates both prices and asks for all of it', async () => {
  const built = ok(await trade({ side: 'burn', meta_coin: METH, coin: WETH, amount_out: '100000000' }));
  assert.deepEqual(commandsOf(built), [
    ...PRICE_UPDATE,
    'SplitCoins(gas, #2, #2)',
    '0xf2::pyth::update_single_price_feed<>(&0x33, #1, &mut 0x42, #3.0, &0x6)',
    '0xf2::pyth::update_single_price_feed<>(&0x33, #4, &mut 0x43, #3.1, &0x6)',
    '0xf2::hot_potato_vector::destroy<0xf2::price_info::PriceInfo>(#5)',
    `0xf5::pyth::create_withdraw_cap_v2<${METH}, ${WETH}>(&0x22, &mut 0x12, &mut 0x42, &mut 0x43, &0x6)`,
    `SplitCoins(0xc5, ${u64(built.amount_in)})`,
    `0xf1::vault::withdraw<${METH}, ${WETH}>(&mut 0x12, &0x32, #7, #8.0, ${u64(100_000_000)})`,
    sendBack(9),
  ]);
});

test('a mint of superSUI takes its SUI from the gas coin, and needs no Pyth', async () => {
  hermes.prices = {};
  assert.deepEqual(
    commandsOf(
      ok(await trade({ side: 'mint', meta_coin: SUPER, coin: SUI, amount_in: 1e9, min_amount_out: 5 })),
    ),
    [
      `0xf6::exchange_rate::create_deposit_cap<${SUPER}>(&0x23, &mut 0x13, &mut 0x31)`,
      `SplitCoins(gas, ${u64(1e9)})`,
      `0xf1::vault::deposit<${SUPER}, ${SUI}>(&mut 0x13, &0x32, #0, #1.0, ${u64(5)})`,
      sendBack(2),
    ],
  );
});

test('a wallet with more coins than are read can still trade', async (t) => {
  const dust = Array.from({ length: 40 }, (_, at) => [`0xd${at}`, 1]);
  sui.give(SENDER, SUI, { '0xc1': 5e9, ...Object.fromEntries(dust) });
  t.after(() => sui.give(SENDER, SUI, { '0xc1': 5e9 }));
  assert.equal(
    commandsOf(ok(await trade({ side: 'mint', meta_coin: SUPER, coin: SUI, amount_in: 1e9 }))).length,
    4,
  );
});

test('each failure has its own error', async (t) => {
  assertProblem(await inline({ side: 'mint', amount_in: '500000001' }), 422, 'cap_exceeded');
  assertProblem(await inline({ amount_in: '500000001000' }), 422, 'insufficient_liquidity');
  assert.equal((await inline({ amount_out: '495000001' })).json.max_withdrawal, '495000000');
  assertProblem(await inline({ amount_in: '999' }), 400, 'bad_field', /too small/);
  assertProblem(await inline({ amount_in: '1.5' }), 400, 'bad_field', /amount_in/);
  assertProblem(await inline({ amount_in: String(2n ** 64n) }), 400, 'bad_field', /too large/);
  assertProblem(await inline({ amount_in: '1', rate: 0 }), 400, 'bad_field', /rate/);
  assertProblem(
    await inline({ amount_in: '1', coin: { max_fee: '1' } }),
    400,
    'bad_field',
    /vault\.coin\.min_fee/,
  );
  assertProblem(await quote({ ...BURN, coin: WETH }), 400, 'bad_field', /not one that the vault takes/);
  assertProblem(await quote({ ...BURN, coin: DAI }), 400, 'bad_field', /no feed/);
  assertProblem(await trade(BURN), 422, 'insufficient_funds', /MUSD/);
  assertProblem(await trade({ ...BURN, min_amount_out: '50000000' }), 400, 'bad_field', /above the quote/);
  assertProblem(
    await trade({ ...BURN, meta_coin: SUPER, coin: STAKED }),
    500,
    'misconfigured',
    /integration/,
  );

  hermes.age = 40;
  assertProblem(await quote(BURN), 503, 'stale_price');
  hermes.prices = {};
  assertProblem(await quote(BURN), 502, 'empty_reply', /Hermes/);
  const bag = sui.fields.get(normalizeSuiAddress('0x110'));
  const last = bag.pop();
  t.after(() => bag.push(last));
  assertProblem(await quote(BURN), 502, 'incomplete_reply', /2 of/);
  sui.endless = true;
  assertProblem(await quote(BURN), 502, 'incomplete_reply', /pages/);
  sui.fault = () => ({ json: { data: { object: null, address: null } } });
  assertProblem(await quote(BURN), 502, 'empty_reply');
  sui.fault = () => ({ status: 503 });
  assertProblem(await quote(BURN), 503, 'chain_unavailable');
});

// Read from the debug builds, since the deployed ones have no symbols.
test("no other function's binary holds Sui's crates", () => {
  const linked = functions.filter(({ name }) =>
    /sui[_-](sdk[_-]types|transaction[_-]builder)/.test(
      readFileSync(binary(name), 'latin1').match(/_[ZR]N\w*sui_\w+/)?.[0] ?? '',
    ),
  );
  assert.deepEqual(
    linked.map(({ name }) => name),
    ['metastable'],
  );
});
