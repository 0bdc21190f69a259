// Our binaries and the peer's bundles, each called through the Lambda Runtime API in the same way.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { Pool, toEvent } from '../tests/support/lambda.mjs';
import { PAYEE, now, payment, requirements } from '../tests/support/payments.mjs';
import { deployed, eventually, root, scratch } from '../tests/support/process.mjs';
import { awsClients } from '../tests/support/stack.mjs';
import { delivery } from '../tests/support/webhooks.mjs';
import { median, timed } from './report.mjs';

const ALL = ['authorize', 'callback', 'refresh', 'webhook', 'voucher-sign', 'x402-verify'];
export const NAMES = process.env.ONLY?.split(',') ?? ALL;

/** Takes the sides in turn, so that all meet the same noise. Gives each side's results. */
export async function inTurn(sides, count, action) {
  const results = sides.map(() => []);
  for (let round = 0; round < count; round += 1) {
    for (const [at, side] of sides.entries()) results[at].push(await action(side, at));
  }
  return results;
}
export const middle = (key) => (results) => median(results.map((it) => it[key]));

function eventOf(method, target, { headers = {}, body = '' } = {}) {
  const texts = Object.entries(headers).map(([name, value]) => [name, String(value)]);
  return toEvent({ method, target, headers: Object.fromEntries(texts), body: Buffer.from(body) }, '$default');
}
const cookiesOf = ({ cookies }) =>
  cookies
    .map((line) => line.split(';')[0])
    .filter((pair) => !pair.endsWith('='))
    .join('; ');

class Side {
  constructor(services, paid, commandOf) {
    Object.assign(this, { services, paid, commandOf, helpers: {} });
  }

  /** Milliseconds and outbound requests of one call. */
  async measure(name, instance) {
    const event = await this.eventFor(name);
    const before = this.services.requests;
    return { ms: await timed(() => instance.call(event)), requests: this.services.requests - before };
  }

  /** From `exec` to the first answer. Forking this large process is no part of either side's start. */
  async measureStart(name) {
    const event = await this.eventFor(name);
    const instance = this.launch(name, ['sh', '-c', 'kill -STOP $$; exec "$@"', 'sh']);
    const [answer, before] = [instance.call(event), this.services.requests];
    await eventually(instance.isPaused);
    const forking = instance.cpuMs();
    const ms = await timed(() => (instance.resume(), answer));
    const result = { ms, cpuMs: instance.cpuMs() - forking, requests: this.services.requests - before };
    return instance.stop().then(() => result);
  }

  /** A function that has not started yet. */
  launch(name, wrapper = []) {
    const pool = new Pool(name, this.services.env, 1, [...wrapper, ...this.commandOf(name)]);
    const proc = (file) => `/proc/${pool.instances[0].child.pid}/${file}`;
    return {
      stop: () => pool.kill(),
      isPaused: () => pool.instances.length > 0 && /State:\s+T/.test(readFileSync(proc('status'), 'utf8')),
      resume: () => pool.instances[0].child.kill('SIGCONT'),
      peakMib: () => readFileSync(proc('status'), 'utf8').match(/VmHWM:\s+(\d+)/)[1] / 1024,
      cpuMs: () =>
        readdirSync(proc('task')).reduce(
          (sum, task) => sum + parseInt(readFileSync(proc(`task/${task}/schedstat`), 'utf8')) / 1e6,
          0,
        ),
      async call(event) {
        const answer = await pool.invoke(event);
        const isGood = answer.statusCode < 400 && !/"isValid":false/.test(answer.body);
        return isGood ? answer : assert.fail(`${name}: ${JSON.stringify(answer)}\n${pool.log.slice(-800)}`);
      },
    };
  }

  /** Makes whatever state the call needs, on instances that are not measured. */
  async eventFor(name) {
    const viaHelper = async (name, event) =>
      (this.helpers[name] ??= this.launch(name)).call(event ?? (await this.eventFor(name)));
    const makers = {
      authorize: () => eventOf('GET', '/oauth/authorize'),
      callback: async () => {
        const begun = await viaHelper('authorize');
        const { searchParams: query } = new URL(begun.headers.location);
        return eventOf('GET', `/oauth/callback?state=${query.get('state')}&code=${query.get('nonce')}`, {
          headers: { cookie: cookiesOf(begun) },
        });
      },
      refresh: async () => {
        if (!this.signedIn) {
          const cookie = cookiesOf(await viaHelper('callback'));
          const session = await viaHelper(
            'refresh',
            eventOf('GET', '/oauth/session', { headers: { cookie } }),
          );
          this.signedIn = { cookie, 'x-csrf-token': JSON.parse(session.body).csrf_token };
        }
        return eventOf('POST', '/oauth/refresh', { headers: this.signedIn });
      },
      webhook: () =>
        eventOf(
          'POST',
          '/webhooks/shop',
          delivery(this.services.secrets.webhook, { type: 'paid', note: 'x'.repeat(1000) }),
        ),
      'voucher-sign': () =>
        eventOf('POST', '/vouchers/members', {
          headers: { authorization: `Bearer ${this.services.dev.api_key}` },
          body: JSON.stringify({ to: [PAYEE] }),
        }),
      'x402-verify': () => eventOf('POST', '/x402/verify', { body: this.paid }),
    };
    return makers[name]();
  }
}

export async function makeSides(services) {
  const outdir = scratch();
  const entryPoints = ALL.map((name) => join(root, 'bench/peer', `${name}.mjs`));
  await build({
    entryPoints,
    outdir,
    bundle: true,
    minify: true,
    platform: 'node',
    mainFields: ['module', 'main'],
    logLevel: 'error',
  });
  const keyHash = createHash('sha256').update(`Bearer ${services.dev.api_key}`).digest('base64url');
  await awsClients(services.dev.lambda_env).dynamodb.putItem({
    TableName: services.env.COUNTERSIGN_TABLE,
    Item: { pk: { S: `peer-apikey#${keyHash}` }, sk: { S: '-' } },
  });

  const paymentPayload = await payment(2, await services.chain.newPayer(), undefined, {
    signed: { validBefore: String(now() + 86_400) },
  });
  const paid = JSON.stringify({ x402Version: 2, paymentPayload, paymentRequirements: requirements(2) });
  return [
    new Side(services, paid, (name) => [deployed(name)]),
    new Side(services, paid, (name) => [process.execPath, join(outdir, `${name}.js`)]),
  ];
}
