// What both sides call: DynamoDB, Secrets Manager, a provider and anvil. Each is behind TLS on a port of
// its own, so that no connection or session is shared that would not be on AWS.
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { SignJWT, exportJWK, generateKeyPair } from 'jose';
import { accounts } from '../tests/support/chain.mjs';
import { PAYEE, startMarket } from '../tests/support/payments.mjs';
import { scratch, scratchFile, startDev } from '../tests/support/process.mjs';
import { newAuthority, passTo } from '../tests/support/tls.mjs';
import { newSecret } from '../tests/support/webhooks.mjs';

/** Its code is the nonce to put into the ID token. */
async function makeProvider() {
  const { privateKey, publicKey } = await generateKeyPair('RS256');
  const person = { sub: 'alice', email: 'a@example.org', email_verified: true, aud: 'app' };
  const idToken = (iss, nonce) =>
    new SignJWT({ ...person, iss, nonce })
      .setProtectedHeader({ alg: 'RS256' })
      .setIssuedAt()
      .setExpirationTime('1h')
      .sign(privateKey);
  const routes = {
    '/.well-known/openid-configuration': (issuer) => ({
      issuer,
      authorization_endpoint: `${issuer}/authorize`,
      token_endpoint: `${issuer}/token`,
      jwks_uri: `${issuer}/jwks`,
    }),
    '/jwks': async () => ({ keys: [await exportJWK(publicKey)] }),
    '/token': async (issuer, form) => ({
      token_type: 'Bearer',
      expires_in: 3600,
      access_token: crypto.randomUUID(),
      refresh_token: crypto.randomUUID(),
      id_token: form.has('code') ? await idToken(issuer, form.get('code')) : undefined,
    }),
  };
  return async (request, response) => {
    const form = new URLSearchParams(await text(request));
    const answer = await routes[request.url](`https://${request.headers.host}`, form);
    response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(answer));
  };
}

/** `data` is the folder of the table. */
export async function startServices(data = scratch()) {
  const secrets = { client: 'secret', webhook: newSecret(), signer: accounts[0].key };
  const files = ['--config', scratchFile('none.toml', ''), '--secrets', scratchFile('s.json', secrets)];
  const [chain, dev] = await Promise.all([
    startMarket(),
    startDev('--no-triggers', '--data', data, ...files),
  ]);
  const [authority, services] = [newAuthority(), { requests: 0, rpcDelay: 0 }];
  const front = async (handler) =>
    (await authority.listen((...call) => ((services.requests += 1), handler(...call)))).url;
  const [aws, node] = [dev.lambda_env.AWS_ENDPOINT_URL, chain.directUrl].map(passTo);

  const settings = {
    issuer: await front(await makeProvider()),
    rpcUrl: await front(
      async (...call) => (services.rpcDelay && (await sleep(services.rpcDelay)), node(...call)),
    ),
    callback: 'https://app.example.org/oauth/callback',
    contract: PAYEE,
    relayer: chain.relayer.address,
  };
  const config = `
    public_url = "https://app.example.org"
    providers.main = { kind = "oidc", issuer = "${settings.issuer}", client_id = "app", client_secret = { secret = "client" } }
    chains.local = { id = 84532, rpc_url = "${settings.rpcUrl}" }
    webhooks.shop = { scheme = "standard", key = { secret = "webhook" } }
    x402 = { chains = ["local"], pay_to = ["${PAYEE}"] }
    [campaigns.members]
    format = "rep3-membership"
    chain = "local"
    contract = "${settings.contract}"
    signer = { secret = "signer" }
    caller_sets = ["to"]
    fields = { levels = [1], categories = [1], tokenUris = "a," }`;
  const secretsUrl = await front(aws);
  const env = {
    ...dev.lambda_env,
    AWS_ENDPOINT_URL: await front(aws),
    AWS_ENDPOINT_URL_SECRETS_MANAGER: secretsUrl,
    COUNTERSIGN_CONFIG: scratchFile('countersign.toml', config),
    PEER_SETTINGS: JSON.stringify(settings),
    // Each side adds our root to those that it has compiled in.
    SSL_CERT_FILE: authority.file,
    NODE_EXTRA_CA_CERTS: authority.file,
  };
  return Object.assign(services, { env, dev, chain, secrets });
}
