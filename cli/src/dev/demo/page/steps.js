// The journey, as an application would make it. anvil's unlocked accounts stand in for a wallet.
const USDC = '0x036CbD53842c5426634e7929541eC2318f3dCF7e';
const { rpcUrl, webhookKey } = await (await fetch('/demo/settings')).json();
const state = {};

const hex = (bytes) => `0x${[...bytes].map((byte) => byte.toString(16).padStart(2, '0')).join('')}`;
const utf8 = (text) => new TextEncoder().encode(text);
const word = (value) => BigInt(value).toString(16).padStart(64, '0');
const now = () => Math.floor(Date.now() / 1000);

/** Makes a request and tells `log` of it. Any status but `expected` fails the step. */
async function call(log, method, url, { headers = {}, body, expected = 200 } = {}) {
  const text = typeof body === 'object' ? JSON.stringify(body) : body;
  const type = body && { 'content-type': 'application/json' };
  const response = await fetch(url, { method, headers: { ...type, ...headers }, body: text });
  const { status } = response;
  const answer = await response.json();
  log?.({ line: `${method} ${url}`, headers, body, status, answer });
  if (status !== expected || answer.error?.message)
    throw new Error(answer.detail ?? answer.error?.message ?? answer.error);
  return Object.assign(answer, { headers: response.headers });
}

const post = (log, url, body) =>
  call(log, 'POST', url, { headers: { 'x-csrf-token': state.session.csrf_token }, body });

async function rpc(log, method, ...params) {
  if (!rpcUrl) throw new Error('The local chain is not running. `make dev` installs it.');
  return (await call(log, 'POST', rpcUrl, { body: { jsonrpc: '2.0', id: 1, method, params } })).result;
}

async function waitFor(check, what) {
  for (let tries = 0; tries < 100; tries += 1) {
    if (await check()) return;
    await new Promise((resolve) => setTimeout(resolve, 200));
  }
  throw new Error(`${what} did not arrive.`);
}

/** The first step's second half, once the provider has sent the browser back. */
export async function resume(log) {
  if (!(await fetch('/oauth/session')).ok) return undefined;
  state.session = await call(log, 'GET', '/oauth/session');
  return `Signed in as ${state.session.user.email}.`;
}

async function donate(log) {
  const id = crypto.randomUUID();
  const data = { id, amount: '25.00', email: state.session.user.email, note: 'Keep it <b>up</b>!' };
  const [body, time] = [JSON.stringify({ type: 'donation.paid', data }), now()];
  const key = await crypto.subtle.importKey(
    'raw',
    utf8(webhookKey),
    { name: 'HMAC', hash: 'SHA-256' },
    false,
    ['sign'],
  );
  const tag = new Uint8Array(await crypto.subtle.sign('HMAC', key, utf8(`${id}.${time}.${body}`)));
  const headers = {
    'webhook-id': id,
    'webhook-timestamp': time,
    'webhook-signature': `v1,${btoa(String.fromCharCode(...tag))}`,
  };
  state.event = (await call(log, 'POST', '/webhooks/shop', { headers, body })).id;
  await call(log, 'POST', '/webhooks/shop', { headers, body });
  return 'Sent twice, stored once.';
}

async function watch(log) {
  const arrived = async (log) => (await call(log, 'GET', '/demo/inbox')).find(({ id }) => id === state.event);
  const left = async (log) => (await call(log, 'GET', '/claims')).claims[0]?.left;
  await waitFor(arrived, 'The event');
  await waitFor(left, 'The claim');
  const { note } = JSON.parse((await arrived(log)).body).data;
  return `Forwarded with the note “${note}”. Claims left: ${await left(log)}.`;
}

/** A wallet can be a member only once, so each run takes one that has not been used. */
async function unusedAccount() {
  for (const account of (await rpc(null, 'eth_accounts')).slice(10)) {
    if (Number(await rpc(null, 'eth_getTransactionCount', account, 'latest')) === 0) return account;
  }
  throw new Error('Every wallet has been used. Start `make dev` again.');
}

async function link(log) {
  const address = await unusedAccount();
  const { message } = await post(log, '/wallet/challenge', { address });
  const signature = await rpc(null, 'personal_sign', hex(utf8(message)), address);
  state.wallet = (await post(log, '/wallet', { message, signature })).wallet.address;
  return `Linked ${state.wallet.slice(0, 6)}…${state.wallet.slice(-4)}.`;
}

async function claim(log) {
  state.voucher = await post(log, '/vouchers/donors', {});
  return 'One claim spent, one voucher signed.';
}

async function redeem(log) {
  const { to, data } = state.voucher.transaction;
  const receipt = await rpc(null, 'eth_sendTransactionSync', { from: state.wallet, to, data });
  if (!Number(receipt.status)) throw new Error('The contract refused the voucher.');
  await rpc(log, 'eth_getTransactionByHash', receipt.transactionHash);
  const balance = await rpc(log, 'eth_call', { to, data: `0x70a08231${word(state.wallet)}` }, 'latest');
  return `Mined in block ${Number(receipt.blockNumber)}. Badges in the wallet: ${Number(balance)}.`;
}

async function buy(log) {
  const [minter] = await rpc(null, 'eth_accounts');
  const mint = `0x40c10f19${word(state.wallet)}${word(10_000)}`;
  await rpc(null, 'eth_sendTransactionSync', { from: minter, to: USDC, data: mint });

  const { headers } = await call(log, 'GET', '/paid/report', { expected: 402 });
  const [accepted] = JSON.parse(atob(headers.get('payment-required'))).accepts;
  const nonce = hex(crypto.getRandomValues(new Uint8Array(32)));
  const authorization = {
    from: state.wallet,
    to: accepted.payTo,
    value: accepted.amount,
    validAfter: '0',
    validBefore: String(now() + 300),
    nonce,
  };
  const struct = (members) => Object.entries(members).map(([name, type]) => ({ name, type }));
  const signature = await rpc(null, 'eth_signTypedData_v4', state.wallet, {
    types: {
      EIP712Domain: struct({
        name: 'string',
        version: 'string',
        chainId: 'uint256',
        verifyingContract: 'address',
      }),
      TransferWithAuthorization: struct({
        from: 'address',
        to: 'address',
        value: 'uint256',
        validAfter: 'uint256',
        validBefore: 'uint256',
        nonce: 'bytes32',
      }),
    },
    primaryType: 'TransferWithAuthorization',
    domain: {
      ...accepted.extra,
      chainId: Number(accepted.network.split(':')[1]),
      verifyingContract: accepted.asset,
    },
    message: authorization,
  });
  const payment = btoa(JSON.stringify({ x402Version: 2, accepted, payload: { signature, authorization } }));
  const { report } = await call(log, 'GET', '/paid/report', { headers: { 'payment-signature': payment } });
  return `Paid 0.01 USDC for “${report}”`;
}

const signIn = () => location.assign('/oauth/authorize?return_to=/');

export const steps = [
  ['Sign in', 'Sign in', 'Through an OpenID provider. The browser gets a random id, never a token.', signIn],
  ['Send a donation', 'Donate', 'A signed webhook, sent twice as senders do.', donate],
  ['Watch it arrive', 'Watch', 'The worker forwards it, and a rule grants the donor a claim.', watch],
  ['Link a wallet', 'Link', 'With Sign-In with Ethereum.', link],
  ['Claim the badge', 'Claim', 'The claim is spent in the write that records the voucher.', claim],
  ['Redeem it', 'Redeem', 'On a rep3 contract on the local chain.', redeem],
  ['Buy a report', 'Buy', 'A 402, then an x402 payment of 0.01 USDC.', buy],
].map(([title, verb, about, run]) => ({ title, verb, about, run }));
