// Consent without gas, through OpenZeppelin's forwarders; and campaigns that ask the chain.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { after, afterEach, before, test } from 'node:test';
import { encodeFunctionData } from 'viem';
import { accounts, newAccount } from './support/chain.mjs';
import { assertProblem, ok } from './support/client.mjs';
import { forwardRequest } from './support/forwarder.mjs';
import { mintCampaign, newPerson, withWallet } from './support/journey.mjs';
import { startOidc } from './support/oidc.mjs';
import { startMarket } from './support/payments.mjs';
import { eventually, scratchFile, tally, times } from './support/process.mjs';
import { compile } from './support/solidity.mjs';
import { Stack } from './support/stack.mjs';

const [inviter] = accounts;
const [clubs, forwarders] = [{}, {}];
let stack, chain, oidc;

before(async () => {
  stack = await Stack.listen();
  [chain, oidc] = await Promise.all([startMarket(), startOidc(stack.url)]);
  const { Club } = await compile('Club.sol');
  const { MinimalForwarder, ERC2771Forwarder } = await compile(
    '@openzeppelin/contracts/metatx/MinimalForwarder.sol',
    '@openzeppelin/contracts-5/metatx/ERC2771Forwarder.sol',
  );
  forwarders.club = forwarders.few = await chain.deploy(MinimalForwarder);
  forwarders.newer = await chain.deploy(ERC2771Forwarder, 'Newer');
  let config = `${chain.config}\nrelayer = { secret = "relayer" }\n${oidc.config('main')}`;
  for (const [name, { address: forwarder }] of Object.entries(forwarders)) {
    clubs[name] = await chain.deploy(Club, forwarder);
    config += `
      [contracts.${name}]
      chain = "local"
      address = "${clubs[name].address}"
      abi = "${scratchFile('abi.json', Club.abi)}"
      relay = { forwarder = "${forwarder}", methods = ["sign"], inviters = "${inviter.address}", gas_ceiling = 400000, per_wallet = 2, in_all = ${name === 'few' ? 3 : 100}, period = "100years", wait_for_receipt = "2s" }`;
  }
  const phosphor = await chain.deploy((await compile('Verifiers.sol')).Phosphor);
  const at = ({ address }) => `chain = "local", address = "${address}"`;
  config += mintCampaign(
    'members',
    phosphor.address,
    `require = ["role"]\nrole = { ${at(clubs.club)}, id = 4 }`,
  );
  config += mintCampaign(
    'holders',
    phosphor.address,
    `require = ["token"]\ntoken = { ${at(chain.usdc)}, min = 100 }`,
  );
  await stack.deploy({
    config,
    secrets: { ...oidc.secrets, 'relayer/relayer': chain.relayer.key, 'voucher/signer': inviter.key },
  });
});
afterEach(() => (chain.fault = undefined));
after(() => Promise.all([oidc.close(), chain.stop(), stack.stop()]));

const forward = (name, ...rest) => forwardRequest(forwarders[name], clubs[name], ...rest);

async function invite(
  wallet,
  by = inviter,
  message = `invite:${clubs.club.address}:members:${randomUUID()}`,
) {
  const recipientMessage = `${wallet.address}:Zoe`;
  return {
    message,
    signature: await by.signMessage({ message }),
    recipientMessage,
    recipientSignature: await wallet.signMessage({ message: recipientMessage }),
  };
}

const post = (name, json) => stack.call(`/relay/${name}`, { json });
const relay = (name, json) =>
  eventually(() => post(name, json).then((answer) => answer.status !== 202 && answer));

for (const name of ['club', 'newer']) {
  test(`${name}: a request sent 10 times at once is mined once, as the wallet`, async () => {
    const [wallet, sent] = [newAccount(), await chain.sent()];
    const json = await forward(name, wallet);
    const answers = (await times(10, () => relay(name, json))).map(ok);
    assert.deepEqual([new Set(answers.map(JSON.stringify)).size, answers[0].status], [1, 'mined']);
    assert.deepEqual(
      [await clubs[name].read('balanceOf', wallet.address), await chain.sent()],
      [1n, sent + 1],
    );
  });

  test(`${name}: what is forged, would fail or is not allowed costs no gas`, async () => {
    const [wallet, sent] = [newAccount(), await chain.sent()];
    const refused = async (changes, ...problem) =>
      assertProblem(await post(name, await forward(name, wallet, changes)), ...problem);
    await refused({ from: inviter.address }, 422, 'reverted');
    await refused({ note: 'darn' }, 422, 'reverted', name === 'club' ? /Rude/ : /refused/);
    await refused({ to: chain.usdc.address }, 400, 'bad_field', /request\.to/);
    await refused({ value: '1' }, 400, 'bad_field', /request\.value/);
    await refused(
      { data: encodeFunctionData({ ...clubs[name], functionName: 'grantRoles', args: [[], []] }) },
      400,
      'bad_field',
      /not relayed/,
    );
    await refused({ gas: '400001' }, 422, 'above_ceiling');
    assert.equal(await chain.sent(), sent);
  });
}

test('each wallet has its limit, and so have all together', async () => {
  const wallet = newAccount();
  for (const note of ['one', 'two']) ok(await relay('few', await forward('few', wallet, { note })));
  assertProblem(await relay('few', await forward('few', wallet)), 429, 'relay_limit');
  const answers = await times(4, async () => relay('few', await forward('few', newAccount())));
  assert.deepEqual(tally(answers.map((it) => it.status)), { 200: 1, 429: 3 });
  assert.match((await stack.sendSaved('relay')).json.detail, /request\.to/);
});

test('an invite is prepared and then accepted, once', async () => {
  const [wallet, sent] = [newAccount(), await chain.sent()];
  const json = await invite(wallet);
  const answers = (await times(6, () => relay('club', json))).map(ok);
  assert.deepEqual(
    [answers[0].transactions.length, await clubs.club.read('invites', json.signature)],
    [2, 2],
  );
  assertProblem(await relay('club', await invite(newAccount(), inviter, json.message)), 422, 'reverted');
  assertProblem(
    await post('club', await invite(wallet, inviter, `invite:${wallet.address}:members:84532:1:old`)),
    400,
    'bad_field',
    /expired/,
  );
  assertProblem(await post('club', await invite(wallet, wallet)), 400, 'bad_field', /inviters/);
  assertProblem(
    await post('club', { ...(await invite(wallet)), recipientMessage: `${inviter.address}:Zoe` }),
    400,
    'bad_field',
    /recipientMessage/,
  );
  assert.equal(await chain.sent(), sent + 2);
});

test('the sweep finishes an invite whose instance died before it broadcast', async () => {
  const json = await invite(newAccount());
  chain.fault = (batch) =>
    batch[0].method === 'eth_sendRawTransaction'
      ? stack.pools['x402-settle'].kill().then(() => 'hang up')
      : undefined;
  assert.equal((await post('club', json)).status, 500);
  chain.fault = undefined;
  await eventually(
    async () => (await stack.invoke('sweep', {}), (await clubs.club.read('invites', json.signature)) === 2),
  );
  assert.equal(ok(await relay('club', json)).status, 'mined');
});

test('a node whose receipts trail its counts does not make a mined request look lost', async () => {
  const [json, sent] = [await forward('club', newAccount()), await chain.sent()];
  chain.fault = async (batch, pass) => {
    const isReceipt = ({ id }) => batch[id].method === 'eth_getTransactionReceipt';
    return {
      json: JSON.parse((await pass()).body).map((it) => (isReceipt(it) ? { ...it, result: null } : it)),
    };
  };
  await eventually(async () => {
    assert.equal((await post('club', json)).status, 202);
    return (await stack.items('relay')).some((job) => job.displaced_at);
  });
  chain.fault = undefined;
  assert.deepEqual([ok(await relay('club', json)).status, await chain.sent()], ['mined', sent + 1]);
});

test('a campaign can require a role, or a balance, of the proven wallet', async () => {
  const who = await withWallet(await newPerson(stack, oidc));
  await clubs.club.write('grantRoles', [who.wallet.address], [3]);
  await chain.usdc.write('mint', who.wallet.address, 99n);
  assertProblem(await who.post('/vouchers/members'), 403, 'missing_role');
  assertProblem(await who.post('/vouchers/holders'), 403, 'missing_token');
  await clubs.club.write('grantRoles', [who.wallet.address], [4]);
  await chain.usdc.write('mint', who.wallet.address, 1n);
  for (const name of ['members', 'holders'])
    assert.equal(ok(await who.post(`/vouchers/${name}`)).fields.minter, who.wallet.address);
  chain.fault = () => 'hang up';
  assertProblem(await who.post('/vouchers/members'), 503, 'chain_unavailable');
});
