// People who sign in, link wallets and get donations counted.
import { randomUUID } from 'node:crypto';
import { zeroAddress } from 'viem';
import { createSiweMessage } from 'viem/siwe';
import { accounts, newAccount } from './chain.mjs';
import { ok } from './client.mjs';

/** A campaign that mints one token of a Phosphor contract. */
export const mintCampaign = (name, contract, more) => `
  [campaigns.${name}]
  format = "phosphor-mint"
  chain = "local"
  contract = "${contract}"
  signer = { secret = "signer" }
  fields = { netRecipient = "${accounts[3].address}", initialRecipient = "${zeroAddress}", initialRecipientAmount = 0, quantity = 1, price = 0, tokenId = 1, currency = "${zeroAddress}" }
  ${more}`;

/** A proof for a fresh challenge, its message made by viem. */
export async function walletProof(browser, signer, changes = {}) {
  const { nonce, domain, uri, chain_id: chainId } = ok(await browser.post('/wallet/challenge'));
  const message = createSiweMessage({
    address: signer.address,
    chainId,
    domain,
    nonce,
    uri,
    version: '1',
    ...changes,
  });
  return { message, signature: await signer.signMessage({ message }) };
}

export async function withWallet(browser, wallet = newAccount()) {
  ok(await browser.post('/wallet', { json: await walletProof(browser, wallet) }));
  return Object.assign(browser, { wallet });
}

/** Someone new, signed in through oidc-provider. */
export function newPerson(stack, oidc, name = randomUUID()) {
  oidc.user = name;
  return stack.browser().signIn({ provider: 'main' });
}
