// oidc-provider with rotation on: presenting a spent refresh token kills the whole grant.
import { exportJWK, generateKeyPair } from 'jose';
import Provider from 'oidc-provider';
import { listen } from './process.mjs';

export const CLIENT_SECRET = 'client secret: with+odd&characters';

export async function startOidc(stackUrl, { accessTokenSecs = 3600, host } = {}) {
  const oidc = { refreshes: 0, refusals: [], tokens: new Set(), user: 'alice', beforeToken: undefined };
  const server = await listen((request, response) => handle(request, response), host);
  const { privateKey } = await generateKeyPair('RS256', { extractable: true });
  const day = 86_400;
  const provider = new Provider(server.url, {
    clients: [
      {
        client_id: 'app',
        client_secret: CLIENT_SECRET,
        redirect_uris: [`${stackUrl}/oauth/callback`],
        post_logout_redirect_uris: [`${stackUrl}/`],
        grant_types: ['authorization_code', 'refresh_token'],
      },
    ],
    jwks: { keys: [await exportJWK(privateKey)] },
    cookies: { keys: ['a test key'] },
    claims: { email: ['email', 'email_verified'] },
    findAccount: (ctx, sub) => ({
      accountId: sub,
      claims: () => ({ sub, email: `${sub}@example.org`, email_verified: sub !== 'unverified' }),
    }),
    features: {
      devInteractions: { enabled: false },
      revocation: { enabled: true },
      // The stock pages load a font from the internet.
      rpInitiatedLogout: {
        logoutSource: (ctx, form) => {
          ctx.body = `${form}<button form="op.logoutForm" name="logout" value="yes">Sign out</button>`;
        },
      },
    },
    renderError: (ctx, error) => (ctx.body = error),
    pkce: { required: () => true },
    rotateRefreshToken: true,
    ttl: {
      AccessToken: accessTokenSecs,
      Grant: day,
      IdToken: day,
      Interaction: day,
      RefreshToken: day,
      Session: day,
    },
  });
  provider.on('grant.error', (ctx, error) => oidc.refusals.push(error.error_detail ?? error.message));
  provider.on('grant.success', ({ oidc: { params }, body }) => {
    if (params.grant_type === 'refresh_token') oidc.refreshes += 1;
    for (const token of [body.access_token, body.refresh_token, body.id_token, params.code]) {
      if (token) oidc.tokens.add(token);
    }
    oidc.last = body;
  });

  const callback = provider.callback();
  async function handle(request, response) {
    if (request.url === '/token') await oidc.beforeToken?.();
    if (!request.url.startsWith('/interaction/')) return callback(request, response);
    const { params } = await provider.interactionDetails(request, response);
    const grant = new provider.Grant({ accountId: oidc.user, clientId: 'app' });
    grant.addOIDCScope(params.scope);
    oidc.prompts = (oidc.prompts ?? 0) + 1;
    const result = { login: { accountId: oidc.user }, consent: { grantId: await grant.save() } };
    return provider.interactionFinished(request, response, result);
  }

  oidc.config = (name, more = '') => `
    [providers.${name}]
    kind = "oidc"
    issuer = "${server.url}"
    client_id = "app"
    client_secret = { secret = "oidc-client" }
    scopes = ["openid", "email", "offline_access"]
    ${more}`;
  return Object.assign(oidc, server, { provider, secrets: { 'auth/oidc-client': CLIENT_SECRET } });
}
