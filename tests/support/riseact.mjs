// Riseact, which has no stand-in: its accounts server and its GraphQL API. It holds callers to the
// trailing slashes, the secret in the body, PKCE and rotation, and reports a dead token with a 200.
import { createHash, randomUUID } from 'node:crypto';
import { serve } from './process.mjs';

const SECRET = 'riseact-client-secret';

export async function startRiseact(host) {
  const [codes, refreshTokens, accessTokens] = [new Map(), new Map(), new Map()];
  // `memberOf` signs the person in to another organization than the one asked for.
  const riseact = {
    refreshes: 0,
    queries: [],
    user: 'admin-1',
    memberOf: undefined,
    accessTokens,
    refreshTokens,
  };

  const grant = (who) => {
    const json = {
      token_type: 'Bearer',
      expires_in: 36_000,
      access_token: randomUUID(),
      refresh_token: randomUUID(),
    };
    accessTokens.set(json.access_token, who);
    refreshTokens.set(json.refresh_token, who);
    return { json };
  };
  const refuse = (error, status = 400) => ({ status, json: { error } });
  const caller = ({ headers }) => accessTokens.get(headers.authorization?.replace('Bearer ', ''));

  const routes = {
    'GET /oauth/.well-known/openid-configuration/': () => ({
      json: {
        issuer: `${riseact.url}/oauth`,
        authorization_endpoint: `${riseact.url}/oauth/authorize/`,
        token_endpoint: `${riseact.url}/oauth/token/`,
        userinfo_endpoint: `${riseact.url}/oauth/userinfo/`,
      },
    }),
    'GET /oauth/authorize/': ({ url: { searchParams: query } }) => {
      if (!query.get('__organization') || query.get('code_challenge_method') !== 'S256')
        return refuse('invalid_request');
      const code = randomUUID();
      codes.set(code, { query, sub: riseact.user, domain: riseact.memberOf ?? query.get('__organization') });
      return {
        status: 302,
        headers: {
          location: `${query.get('redirect_uri')}?${new URLSearchParams({ code, state: query.get('state') })}`,
        },
      };
    },
    'POST /oauth/token/': ({ body }) => {
      const form = Object.fromEntries(new URLSearchParams(body.toString()));
      if (form.client_id !== 'app' || form.client_secret !== SECRET) return refuse('invalid_client', 401);
      const [store, token] = form.code ? [codes, form.code] : [refreshTokens, form.refresh_token];
      const who = store.get(token);
      if (!store.delete(token)) return refuse('invalid_grant');
      if (!form.code) riseact.refreshes += 1;
      else if (
        createHash('sha256').update(form.code_verifier).digest('base64url') !==
        who.query.get('code_challenge')
      ) {
        return refuse('invalid_grant');
      }
      return grant(who);
    },
    'GET /oauth/userinfo/': (request) =>
      caller(request)?.sub ? { json: { sub: caller(request).sub } } : { status: 403 },
    'POST /admin/graphql/': (request) => {
      riseact.queries.push(request);
      if (!caller(request))
        return { json: { data: null, errors: [{ message: 'User is not authenticated' }] } };
      const answer = riseact.answer?.(JSON.parse(request.body), caller(request));
      return answer ?? { json: { data: { organization: { domain: caller(request).domain } } } };
    },
  };
  const server = await serve(
    (request) => routes[`${request.method} ${request.url.pathname}`]?.(request) ?? { status: 404 },
    host,
  );

  return Object.assign(riseact, server, {
    secrets: { 'auth/riseact': SECRET },
    config: `
      [providers.riseact]
      kind = "riseact"
      issuer = "${server.url}/oauth"
      graphql_url = "${server.url}/admin/graphql/"
      client_id = "app"
      client_secret = { secret = "riseact" }
      [upstreams.core]
      provider = "riseact"
      url = "${server.url}/admin/graphql/"`,
  });
}
