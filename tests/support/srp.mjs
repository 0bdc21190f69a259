// The browser's half of SRP, by amazon-cognito-identity-js.
import { createHmac } from 'node:crypto';
import { promisify } from 'node:util';
import { AuthenticationHelper, DateHelper } from 'amazon-cognito-identity-js';
import bigInteger from 'amazon-cognito-identity-js/lib/BigInteger.js';
import { ok } from './client.mjs';
import { POOL_NAME } from './strict-cognito.mjs';

const BigInteger = bigInteger.default;

/** Calls `/srp/init`, and gives the body for `/srp/auth`. */
export async function srpProof(stack, username, password, provider) {
  const helper = new AuthenticationHelper(POOL_NAME);
  const A = await promisify(helper.getLargeAValue.bind(helper))();
  const { session, parameters: given } = ok(
    await stack.call('/srp/init', { json: { username, provider, srp_a: A.toString(16) } }),
  );
  const numbers = [given.SRP_B, given.SALT].map((hex) => new BigInteger(hex, 16));
  const key = await promisify(helper.getPasswordAuthenticationKey.bind(helper))(
    given.USER_ID_FOR_SRP,
    password,
    ...numbers,
  );
  const TIMESTAMP = new DateHelper().getNowString();
  const proof = createHmac('sha256', key)
    .update(POOL_NAME + given.USER_ID_FOR_SRP)
    .update(Buffer.from(given.SECRET_BLOCK, 'base64'))
    .update(TIMESTAMP);
  return { session, responses: { TIMESTAMP, PASSWORD_CLAIM_SIGNATURE: proof.digest('base64') } };
}
