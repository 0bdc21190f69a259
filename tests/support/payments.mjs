// x402 payments, signed with viem.
import { randomBytes } from 'node:crypto';
import { authorizationTypes } from '@x402/evm';
import { toHex } from 'viem';
import { USDC, accounts } from './chain.mjs';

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
