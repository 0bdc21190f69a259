// Importing this gives a test file a stack that has three providers, and an API behind the proxy.
import { after, before, beforeEach } from 'node:test';
import { startFaultyProvider } from './faulty-provider.mjs';
import { startOidc } from './oidc.mjs';
import { gate, serve } from './process.mjs';
import { Stack } from './stack.mjs';

export const FRIEND = 'https://www.example.org';
export let stack, oidc, fake, api;

before(async () => {
  stack = await Stack.listen();
  [oidc, fake] = await Promise.all([startOidc(stack.url), startFaultyProvider()]);
  api = await serve(async (request) => {
    api.requests.push(request);
    const token = request.headers.authorization.slice(7);
    if (!fake.access.has(token) && !(await oidc.provider.AccessToken.find(token))) return { status: 401 };
    return api.answer?.(request) ?? { json: { path: request.target } };
  });
  const upstream = (name, provider, more = '') =>
    `[upstreams.${name}]\nprovider = "${provider}"\nurl = "${api.url}/v1"\n${more}`;
  await stack.deploy({
    config: [
      `cors_origins = ["${FRIEND}"]`,
      oidc.config('main'),
      fake.config('faulty', 'timeout = "3s"'),
      fake.config('forgetful', 'discard_refresh_token = true'),
      upstream('real', 'main'),
      upstream('core', 'faulty', 'request_headers = ["X-Shop"]\nresponse_headers = ["X-Total"]'),
      upstream('narrow', 'faulty', 'methods = ["GET"]\npaths = ["/orders"]\ntimeout = "1s"'),
      upstream('brief', 'forgetful'),
    ].join('\n'),
    secrets: { ...oidc.secrets, ...fake.secrets },
  });
});
beforeEach(() => (fake.reset(), Object.assign(api, { requests: [], answer: undefined })));
after(async () => {
  for (const server of [oidc, fake, api]) server.close();
  for (const token of [...oidc.tokens, ...fake.live, ...fake.access]) stack.confidential.add(token);
  await stack.stop();
});

export const signIn = (provider = 'faulty') => stack.browser().signIn({ provider });
export const expireTokens = () => stack.alter('credential', { expires_at: { N: '1' }, renew_at: { N: '1' } });
export const isLease = ({ input }) => input.ExpressionAttributeValues?.[':new_lease_owner'];
export const isSave = ({ input }) => input.ExpressionAttributeValues?.[':new_tokens'];
export const renewals = () =>
  fake.requests.filter(({ body }) => body.includes('grant_type=refresh_token')).length;

/** Starts `action`, and resolves once its renewal is held at the provider. */
export async function holdRenewal(action) {
  const [held, arrived] = [gate(), gate()];
  fake.on['/token'] = async (request, proceed) => {
    delete fake.on['/token'];
    const answer = await proceed();
    arrived.open();
    return held.then(() => answer);
  };
  const pending = action();
  await arrived;
  return () => (held.open(), pending);
}
