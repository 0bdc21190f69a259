// What each target starts from: its seeds, and its environment.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Browser } from '../tests/support/client.mjs';
import { root, scratchFile } from '../tests/support/process.mjs';

const read = (...path) => readFileSync(join(root, ...path), 'utf8');
const WALLET = '0x70997970C51812dc3A010C7d01b50e0d17dc79C8';

/** Nothing that the fuzzer sends to these sources is signed, so all of it must be refused. */
const UNSIGNED = {
  standard: `webhook-id: a\nwebhook-timestamp: 1\nwebhook-signature: v1,${'A'.repeat(43)}= v1a,AAAA`,
  stripe: `stripe-signature: t=1,v1=${'0'.repeat(64)},v0=00`,
  github: `x-hub-signature-256: sha256=${'0'.repeat(64)}`,
  shopify: `x-shopify-hmac-sha256: ${'A'.repeat(43)}=`,
  le7el: `authorization: Bearer 0x${'1'.repeat(128)}1b`,
};

function lockedSource(scheme) {
  const key = scheme === 'le7el' ? `signers = "${WALLET}"` : 'key = { secret = "demo-webhook" }';
  return `[webhooks.locked-${scheme}]\nscheme = "${scheme}"\n${key}\n`;
}

function asInput({ requestContext, rawPath, rawQueryString, headers, cookies, body, isBase64Encoded }) {
  const lines = Object.entries({ ...headers, ...(cookies && { cookie: cookies.join('; ') }) });
  return [
    `${requestContext.http.method} ${rawPath}?${rawQueryString ?? ''}`,
    ...lines.map((pair) => pair.join(': ')),
    '',
    isBase64Encoded ? atob(body) : (body ?? ''),
  ].join('\n');
}

async function requests(dev) {
  const browser = await new Browser(dev.url).signIn();
  const { message } = (await browser.post('/wallet/challenge', { json: { address: WALLET } })).json;
  const live = {
    SESSION_COOKIE: browser.cookies()[0],
    CSRF_TOKEN: browser.session.csrf_token,
    WALLET_MESSAGE: message.replaceAll('\n', '\\n'),
    WALLET_SIGNATURE: `0x${'1'.repeat(128)}1b`,
  };
  // Logging out would end the login that the other routes are tried with.
  const events = readdirSync(join(root, 'events')).map((file) => JSON.parse(read('events', file)));
  const routed = events.filter((it) => it.rawPath && !it.type && it.rawPath !== '/oauth/logout');
  const { paymentPayload } = JSON.parse(read('cli/src/dev/demo/payment.json'));
  const config = readFileSync(dev.lambda_env.COUNTERSIGN_CONFIG, 'utf8');
  return {
    env: {
      ...dev.lambda_env,
      COUNTERSIGN_CONFIG: scratchFile('fuzz.toml', config + Object.keys(UNSIGNED).map(lockedSource).join('')),
    },
    seeds: [
      ...routed.map((event) => asInput(event).replace(/[A-Z]+_[A-Z]+/g, (word) => live[word] ?? word)),
      ...Object.entries(UNSIGNED).map(([scheme, head]) => `POST /webhooks/locked-${scheme}\n${head}\n\n{}`),
      `GET /paid/report\npayment-signature: ${JSON.stringify(paymentPayload)}\n\n`,
    ],
  };
}

function files(dev) {
  const pages = readdirSync(join(root, 'docs')).filter((file) => file.endsWith('.md'));
  const examples = pages.flatMap((page) => [...read('docs', page).matchAll(/```toml\n([^`]+)```/g)]);
  const { formats } = JSON.parse(read('tests/fixtures/vouchers.json'));
  const config = readFileSync(dev.lambda_env.COUNTERSIGN_CONFIG, 'utf8');
  return {
    env: {},
    seeds: [
      config,
      ...examples.flatMap(([, example]) => [example, config + example]),
      ...Object.entries(formats).flatMap(([format, vectors]) =>
        vectors.map(({ inputs }) => JSON.stringify({ format, inputs })),
      ),
      `account,amount\n${WALLET},100\n`,
      `Round 7;;\r\nAmount;Note;Wallet\r\n0x65;"a;\nb";${WALLET}\r\n`,
      Buffer.from(`\ufeff${WALLET}\t1\r\n`, 'utf16le'),
      JSON.stringify({ entries: [{ account: WALLET, amount: 1 }] }),
      '12.050',
    ],
  };
}

export const targets = { files, requests };
