// The official facilitator.
import { x402Facilitator } from '@x402/core/facilitator';
import { toFacilitatorEvmSigner } from '@x402/evm';
import { ExactEvmScheme } from '@x402/evm/exact/facilitator';
import { createPublicClient, http } from 'viem';
import { bodyOf, json, run, settings } from './common.mjs';

const client = createPublicClient({ transport: http(settings.rpcUrl) });
const facilitator = new x402Facilitator().register(
  'eip155:84532',
  new ExactEvmScheme(toFacilitatorEvmSigner({ ...client, address: settings.relayer })),
);

run(async (event) => {
  const { paymentPayload, paymentRequirements } = JSON.parse(bodyOf(event));
  return json(await facilitator.verify(paymentPayload, paymentRequirements));
});
