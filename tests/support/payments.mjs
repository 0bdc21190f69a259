// x402 payments, signed with viem.
import { randomBytes } from 'node:crypto';
import { authorizationTypes } from '@x402/evm';
import { toHex } from 'viem';
import { USDC, accounts, newAccount, startChain } from './chain.mjs';

export const PAYEE = accounts[2].address;
export const now = () => Math.floor(Date.now() / 1000);

export function requirements(version, changes = {}) {
  const { amount = '10000', ...rest } = changes;
  const common = {
    scheme: 'exact',
    asset: USDC,
    payTo: PAYEE,
    maxTimeoutSeconds: 300,
    extra: { name: 'USDC', version: '2' },
  };
  const v1 = {
    maxAmountRequired: amount,
    resource: 'https://shop.test/report',
    description: '',
    mimeType: '',
  };
  return version === 1
    ? { ...common, network: 'base-sepolia', ...v1, ...rest }
    : { ...common, network: 'eip155:84532', amount, ...rest };
}

/** A payment for `required`. `signed` and `domain` change what is signed. */
export async function payment(
  version,
  signer,
  required = requirements(version),
  { signed = {}, domain = {} } = {},
) {
  const authorization = {
    from: signer.address,
    to: required.payTo,
    value: required.amount ?? required.maxAmountRequired,
    validAfter: String(now() - 600),
    validBefore: String(now() + 300),
    nonce: toHex(randomBytes(32)),
    ...signed,
  };
  const signature = await signer.signTypedData({
    domain: {
      name: 'USDC',
      version: '2',
      ...required.extra,
      chainId: 84532,
      verifyingContract: required.asset,
      ...domain,
    },
    types: authorizationTypes,
    primaryType: 'TransferWithAuthorization',
    message: authorization,
  });
  const terms =
    version === 1 ? { scheme: required.scheme, network: required.network } : { accepted: { ...required } };
  return { x402Version: version, ...terms, payload: { signature, authorization } };
}

export const toHeader = (json) => Buffer.from(JSON.stringify(json)).toString('base64');
export const fromHeader = (header) => JSON.parse(Buffer.from(header, 'base64'));

/** A chain with USDC, a funded relayer, and payers who each have exactly 1 USDC. */
export async function startMarket() {
  const chain = await startChain();
  const usdc = await chain.deployUsdc();
  const relayer = newAccount();
  await chain.client.setBalance({ address: relayer.address, value: 10n ** 19n });
  return Object.assign(chain, {
    usdc,
    relayer,
    async newPayer() {
      const payer = newAccount();
      await usdc.write('mint', payer.address, 1_000_000n);
      return Object.assign(payer, {
        spent: async () => 1_000_000n - (await usdc.read('balanceOf', payer.address)),
      });
    },
    /** How many transactions of a key are mined. */
    sent: ({ address } = relayer) => chain.client.getTransactionCount({ address }),
    /** Leaves transactions in the pool until `mine` is called, or the test ends. */
    async holdBlocks(t) {
      await chain.client.setAutomine(false);
      t.after(() => chain.client.setAutomine(true));
    },
    mine: () => chain.client.mine({ blocks: 1 }),
  });
}
