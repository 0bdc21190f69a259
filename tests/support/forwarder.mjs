// ERC-2771 requests to sign the club's book, as a wallet makes them.
import { encodeFunctionData } from 'viem';
import { now } from './payments.mjs';

/** For OpenZeppelin 4's forwarder, or for version 5's under the name "Newer". */
export async function forwardRequest(forwarder, club, wallet, { note = 'hello', ...changes } = {}) {
  const isNewer = forwarder.abi.some(({ name }) => name === 'nonces');
  const nonce = String(await forwarder.read(isNewer ? 'nonces' : 'getNonce', wallet.address));
  const data = encodeFunctionData({ ...club, functionName: 'sign', args: [note] });
  const request = {
    from: wallet.address,
    to: club.address,
    value: '0',
    gas: '200000',
    nonce,
    ...(isNewer && { deadline: now() + 600 }),
    data,
    ...changes,
  };
  const types = { from: 'address', to: 'address', deadline: 'uint48', data: 'bytes' };
  const signature = await wallet.signTypedData({
    domain: {
      ...(isNewer ? { name: 'Newer', version: '1' } : { name: 'MinimalForwarder', version: '0.0.1' }),
      chainId: 84532,
      verifyingContract: forwarder.address,
    },
    types: { ForwardRequest: Object.keys(request).map((name) => ({ name, type: types[name] ?? 'uint256' })) },
    primaryType: 'ForwardRequest',
    message: request,
  });
  return { request, signature };
}
