// What both sides call, behind one TLS front on loopback: DynamoDB, Secrets Manager, a provider, anvil.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { Agent, request as httpRequest } from 'node:http';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { rootCertificates } from 'node:tls';
import { SignJWT, exportJWK, generateKeyPair } from 'jose';
import { accounts } from '../tests/support/chain.mjs';
import { PAYEE, startMarket } from '../tests/support/payments.mjs';
import { scratch, scratchFile, startDev } from '../tests/support/process.mjs';
import { newSecret } from '../tests/support/webhooks.mjs';

/** `bundle` has the usual public roots too, since loading them is part of a cold start. */
function makeCertificates() {
  const cwd = scratch();
  const issue = (name, ...more) =>
    execFileSync(
      'openssl',
      [
        'req',
        '-x509',
        '-newkey',
        'rsa:2048',
        '-nodes',
        '-subj',
        `/CN=${name}`,
        '-keyout',
        `${name}.key`,
        '-out',
        `${name}.pem`,
        ...more,
      ],
      { cwd, stdio: 'ignore' },
    );
  issue('ca');
  issue(
    'leaf',
    '-CA',
    'ca.pem',
    '-CAkey',
    'ca.key',
    '-addext',
    'subjectAltName=IP:127.0.0.1',
    '-addext',
    'basicConstraints=CA:false',
  );
  const read = (file) => readFileSync(join(cwd, file), 'utf8');
  writeFileSync(join(cwd, 'bundle.pem'), [...rootCertificates, read('ca.pem')].join('\n'));
  return {
    key: read('leaf.key'),
    cert: read('leaf.pem'),
    ca: join(cwd, 'ca.pem'),
    bundle: join(cwd, 'bundle.pem'),
  };
}

/** Its code is the nonce to put into the ID token. */
async function makeProvider(issuer) {
  const { privateKey, publicKey } = await generateKeyPair('RS256');
  const tokens = async (form) => {
    const claims = new SignJWT({
      nonce: form.get('code'),
      sub: 'alice',
      email: 'a@example.org',
      email_verified: true,
      iss: issuer(),
      aud: 'app',
    });
    const id_token = form.has('code')
      ? await claims
          .setProtectedHeader({ alg: 'RS256' })
          .setIssuedAt()
          .setExpirationTime('1h')
          .sign(privateKey)
      : undefined;
    return {
      token_type: 'Bearer',
      expires_in: 3600,
      access_token: crypto.randomUUID(),
      refresh_token: crypto.randomUUID(),
      id_token,
    };
  };
  return {
    '/id/.well-known/openid-configuration': () => ({
      issuer: issuer(),
      authorization_endpoint: `${issuer()}/authorize`,
      token_endpoint: `${issuer()}/token`,
      jwks_uri: `${issuer()}/jwks`,
    }),
    '/id/jwks': async () => ({ keys: [await exportJWK(publicKey)] }),
    '/id/token': tokens,
  };
}

export async function startServices() {
  const secrets = { client: 'secret', webhook: newSecret(), signer: accounts[0].key };
  const [chain, dev] = await Promise.all([
    startMarket(),
    startDev(
      '--no-triggers',
      '--config',
      scratchFile('none.toml', ''),
      '--secrets',
      scratchFile('s.json', secrets),
    ),
  ]);
  const [tls, agent, services] = [
    makeCertificates(),
    new Agent({ keepAlive: true }),
    { requests: 0, rpcDelay: 0 },
  ];
  const provider = await makeProvider(() => `${url}/id`);
  const front = createServer(
    { ...tls, ca: undefined, keepAliveTimeout: 600_000 },
    async (request, response) => {
      services.requests += 1;
      if (provider[request.url]) {
        const answer = await provider[request.url](new URLSearchParams(await text(request)));
        return response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(answer));
      }
      const isRpc = request.url === '/rpc';
      if (isRpc && services.rpcDelay) await sleep(services.rpcDelay);
      const pass = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers));
      request.pipe(
        httpRequest(
          isRpc ? chain.directUrl : dev.lambda_env.AWS_ENDPOINT_URL,
          { method: 'POST', headers: request.headers, agent },
          pass,
        ),
      );
    },
  ).listen(0, '127.0.0.1');
  await once(front, 'listening');
  const url = `https://127.0.0.1:${front.address().port}`;

  const settings = {
    issuer: `${url}/id`,
    rpcUrl: `${url}/rpc`,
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
  const env = {
    ...dev.lambda_env,
    AWS_ENDPOINT_URL: url,
    COUNTERSIGN_CONFIG: scratchFile('countersign.toml', config),
    PEER_SETTINGS: JSON.stringify(settings),
    SSL_CERT_FILE: tls.bundle,
    NODE_EXTRA_CA_CERTS: tls.ca,
  };
  return Object.assign(services, { env, dev, chain, secrets });
}
