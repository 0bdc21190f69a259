// Runs the real function binaries as Lambda does: one process for each invocation under way,
// each behind its own Runtime API. AWS's emulator runs only one.
import { randomUUID } from 'node:crypto';
import { functionBinary, gate, serve, start } from './process.mjs';

const TIMEOUT_MS = 28_000;

class Instance {
  #next = gate();
  #answer;

  async start(command, env) {
    this.api = await serve(({ url, body }) => this.#runtimeApi(url.pathname, body));
    this.child = start(command[0], command.slice(1), {
      ...env,
      AWS_LAMBDA_RUNTIME_API: new URL(this.api.url).host,
    });
    this.child.closed.then(() => {
      this.dead = true;
      this.#answer?.open({ errorMessage: 'the instance died' });
      this.api.close();
    });
    return this;
  }

  /** The function's answer, or `{errorMessage}` if it failed or died. */
  invoke(event) {
    this.#answer = gate();
    this.#next.open(event);
    return this.#answer;
  }

  async #runtimeApi(path, body) {
    if (!path.endsWith('/next')) {
      this.#answer?.open(JSON.parse(body));
      return { status: 202 };
    }
    const json = await this.#next;
    this.#next = gate();
    const headers = {
      'lambda-runtime-aws-request-id': randomUUID(),
      'lambda-runtime-deadline-ms': Date.now() + TIMEOUT_MS,
      'lambda-runtime-invoked-function-arn': 'arn:aws:lambda:us-east-1:123456789012:function:test',
    };
    return { headers, json };
  }
}

/** The instances of one function. Past `limit`, invocations wait for a free one. */
export class Pool {
  instances = [];
  #idle = [];
  #waiting = [];
  #busy = 0;

  constructor(name, env, limit, command = [functionBinary(name)]) {
    Object.assign(this, { env, limit, command });
  }

  async invoke(event) {
    if (this.#busy < this.limit) this.#busy += 1;
    else await new Promise((resolve) => this.#waiting.push(resolve));
    this.#idle = this.#idle.filter((instance) => !instance.dead);
    const instance = this.#idle.pop() ?? (await this.#launch());
    try {
      return await instance.invoke(event);
    } finally {
      this.#idle.push(instance);
      const next = this.#waiting.shift();
      if (next) next();
      else this.#busy -= 1;
    }
  }

  /** Kills every instance wherever it is. The next invocation is a cold start. */
  async kill() {
    for (const instance of this.instances) instance.dead = true;
    await Promise.all(this.instances.map((instance) => instance.child.stop()));
  }

  get log() {
    return this.instances.map((instance) => instance.child.log).join('');
  }

  async #launch() {
    const instance = await new Instance().start(this.command, this.env);
    this.instances.push(instance);
    return instance;
  }
}

/** A request of `serve` as an HTTP API event. */
export function toEvent({ method, target, headers: { cookie, ...headers }, body }, routeKey) {
  const [, rawPath, rawQueryString = ''] = target.match(/^([^?]*)(?:\?(.*))?$/);
  return {
    version: '2.0',
    routeKey,
    rawPath,
    rawQueryString,
    cookies: cookie?.split('; '),
    headers,
    requestContext: { stage: '$default', timeEpoch: Date.now(), http: { method, path: rawPath } },
    body: body.toString('base64'),
    isBase64Encoded: true,
  };
}

export function fromAnswer({ statusCode, headers, cookies, body, isBase64Encoded }) {
  if (!statusCode) return { status: 500, json: { message: 'Internal Server Error' } };
  const bytes = Buffer.from(body ?? '', isBase64Encoded ? 'base64' : 'utf8');
  return { status: statusCode, headers: { ...headers, 'set-cookie': cookies }, body: bytes };
}
