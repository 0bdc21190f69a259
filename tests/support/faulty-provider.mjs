// An OpenID provider for the faults and lies that a real one will not produce. When it is told
// nothing it is strict: the client secret, PKCE and redirect URI are checked, and codes and refresh
// tokens work once.
import { createHash, randomUUID } from 'node:crypto';
import { SignJWT, exportJWK, generateKeyPair } from 'jose';
import { serve } from './process.mjs';

const SECRET = 'faulty-client-secret';

export async function newKey(kid = randomUUID(), alg = 'RS256') {
  const pair = await generateKeyPair(alg, { extractable: true });
  return { ...pair, kid, alg, jwk: { ...(await exportJWK(pair.publicKey)), kid, alg, use: 'sig' } };
}

export async function startFaultyProvider() {
  const codes = new Map();
  const fake = { keys: [await newKey()], live: new Set(), access: new Set(), requests: [] };

  /** `on[path](request, proceed)` takes over a route; `alter` edits the next token answers. */
  fake.reset = () =>
    Object.assign(fake, { on: {}, alter: (answer) => answer, rotate: true, claims: {}, requests: [] });
  fake.reset();
  fake.count = (path) => fake.requests.filter((request) => request.url.pathname === path).length;

  fake.sign = (claims, key = fake.keys[0]) => {
    const now = Math.floor(Date.now() / 1000);
    return new SignJWT({ iss: fake.url, aud: 'app', sub: 'bob', iat: now, exp: now + 300, ...claims })
      .setProtectedHeader({ alg: key.alg, kid: key.kid })
      .sign(key.privateKey);
  };

  const refuse = (error, status = 400) => ({ status, json: { error } });
  const isClient = ({ headers }) => headers.authorization === `Basic ${btoa(`app:${SECRET}`)}`;
  const routes = {
    '/.well-known/openid-configuration': () => ({
      json: {
        issuer: fake.url,
        authorization_endpoint: `${fake.url}/authorize`,
        token_endpoint: `${fake.url}/token`,
        revocation_endpoint: `${fake.url}/revoke`,
        jwks_uri: `${fake.url}/jwks`,
        authorization_response_iss_parameter_supported: true,
      },
    }),
    '/jwks': () => ({ json: { keys: [{ kty: 'unheard-of' }, ...fake.keys.map((key) => key.jwk)] } }),
    '/authorize': ({ url: { searchParams: query } }) => {
      const code = randomUUID();
      codes.set(code, query);
      const back = new URLSearchParams({ code, state: query.get('state'), iss: fake.url });
      return { status: 302, headers: { location: `${query.get('redirect_uri')}?${back}` } };
    },
    '/token': async (request) => {
      if (!isClient(request)) return refuse('invalid_client', 401);
      const form = new URLSearchParams(request.body.toString());
      const answer = {
        token_type: 'Bearer',
        expires_in: 3600,
        access_token: randomUUID(),
        refresh_token: randomUUID(),
      };
      if (form.get('grant_type') === 'authorization_code') {
        const asked = codes.get(form.get('code'));
        const challenge = createHash('sha256').update(form.get('code_verifier')).digest('base64url');
        const matches =
          asked?.get('code_challenge') === challenge &&
          asked.get('redirect_uri') === form.get('redirect_uri');
        if (!codes.delete(form.get('code')) || !matches) return refuse('invalid_grant');
        answer.id_token = await fake.sign({ nonce: asked.get('nonce'), ...fake.claims });
      } else if (!fake.live.has(form.get('refresh_token'))) return refuse('invalid_grant');
      else if (fake.rotate) fake.live.delete(form.get('refresh_token'));
      else delete answer.refresh_token;
      if (answer.refresh_token) fake.live.add(answer.refresh_token);
      fake.access.add(answer.access_token);
      fake.last = answer;
      return { json: await fake.alter(answer) };
    },
    '/userinfo': ({ headers }) =>
      fake.access.has(headers.authorization?.slice(7))
        ? { json: { id: 583231, name: 'Bob' } }
        : { status: 401 },
    '/revoke': (request) => {
      if (!isClient(request)) return refuse('invalid_client', 401);
      fake.live.delete(new URLSearchParams(request.body.toString()).get('token'));
      return {};
    },
  };

  const server = await serve((request) => {
    fake.requests.push(request);
    const proceed = () => routes[request.url.pathname]?.(request) ?? { status: 404 };
    return fake.on[request.url.pathname]?.(request, proceed) ?? proceed();
  });
  fake.config = (name, more = '') => `
    [providers.${name}]
    kind = "oidc"
    issuer = "${server.url}"
    client_id = "app"
    client_secret = { secret = "faulty-client" }
    ${more}`;
  return Object.assign(fake, server, { secrets: { 'auth/faulty-client': SECRET } });
}
