// What a team would write on Node instead: the AWS SDK, jose and viem, doing the same reads and writes.
import { createCipheriv, createDecipheriv, createHash, randomBytes } from 'node:crypto';
import { Agent, request } from 'node:http';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';

// The services' curve, so that no handshake has to begin again.
tls.DEFAULT_ECDH_CURVE = 'X25519';

export const settings = JSON.parse(process.env.PEER_SETTINGS);
export const TableName = process.env.COUNTERSIGN_TABLE;
export const random = () => randomBytes(32).toString('base64url');
export const hash = (value) => createHash('sha256').update(value).digest('base64url');
export const keyOf = (kind, id) => ({ pk: `peer-${kind}#${id}`, sk: '-' });
export const bodyOf = (event) => Buffer.from(event.body, 'base64');
export const cookieOf = (event, name) => event.cookies.find((it) => it.startsWith(`${name}=`)).split('=')[1];
export const json = (body, statusCode = 200) => ({
  statusCode,
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(body),
});

export function once(make) {
  let made;
  return () => (made ??= make());
}

export const discovery = once(async () =>
  (await fetch(`${settings.issuer}/.well-known/openid-configuration`)).json(),
);

export async function tokenRequest(form, secret) {
  const headers = { authorization: `Basic ${btoa(`app:${secret}`)}` };
  const response = await fetch((await discovery()).token_endpoint, {
    method: 'POST',
    headers,
    body: new URLSearchParams(form),
  });
  return response.json();
}

export function seal(secret, value) {
  const nonce = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', createHash('sha256').update(secret).digest(), nonce);
  return Buffer.concat([
    nonce,
    cipher.update(JSON.stringify(value)),
    cipher.final(),
    cipher.getAuthTag(),
  ]).toString('base64');
}

export function unseal(secret, sealed) {
  const bytes = Buffer.from(sealed, 'base64');
  const cipher = createDecipheriv(
    'aes-256-gcm',
    createHash('sha256').update(secret).digest(),
    bytes.subarray(0, 12),
  );
  cipher.setAuthTag(bytes.subarray(-16));
  return JSON.parse(Buffer.concat([cipher.update(bytes.subarray(12, -16)), cipher.final()]));
}

/** The least that a runtime can do, which flatters the peer. */
export async function run(handler) {
  const [base, agent] = [
    `http://${process.env.AWS_LAMBDA_RUNTIME_API}/2018-06-01/runtime/invocation`,
    new Agent({ keepAlive: true }),
  ];
  const call = (path, method, body) =>
    new Promise((resolve) => request(`${base}/${path}`, { method, agent }, resolve).end(body));
  for (;;) {
    const next = await call('next', 'GET');
    const answer = await handler(JSON.parse(await text(next)));
    console.log(JSON.stringify({ level: 'INFO', status: answer.statusCode }));
    await text(
      await call(`${next.headers['lambda-runtime-aws-request-id']}/response`, 'POST', JSON.stringify(answer)),
    );
  }
}
