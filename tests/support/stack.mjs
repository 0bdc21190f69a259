// A deployment in small: a gateway, the function binaries as separate instances under their IAM
// roles, and the DynamoDB and Secrets Manager of `countersign dev`.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DynamoDB, paginateScan } from '@aws-sdk/client-dynamodb';
import { SecretsManager } from '@aws-sdk/client-secrets-manager';
import { SQS } from '@aws-sdk/client-sqs';
import { startAwsGuard } from './aws.mjs';
import { Browser, call } from './client.mjs';
import { Pool, fromAnswer, toEvent } from './lambda.mjs';
import { cli, eventually, root, scratchFile, serve, startDev, times } from './process.mjs';
import { STACK, functions, routeOf } from './template.mjs';
import { startTriggers } from './triggers.mjs';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

/** The AWS clients for a running `countersign dev`. */
export function awsClients({ AWS_ENDPOINT_URL: endpoint, AWS_REGION: region }) {
  const options = { endpoint, region, credentials: { accessKeyId: 'test', secretAccessKey: 'test' } };
  return {
    dynamodb: new DynamoDB(options),
    secrets: new SecretsManager(options),
    sqs: new SQS({ ...options, useQueueUrlAsEndpoint: false }),
  };
}

export class Stack {
  pools = {};
  /** Texts that must show in no log. */
  confidential = new Set();

  /** Has a URL at once, which providers need before there can be a configuration. */
  static async listen() {
    const stack = new Stack();
    stack.gateway = await serve(async (request) => {
      const route = routeOf(request.method, request.target.split('?')[0]);
      if (!route) return stack.fallback?.(request) ?? { status: 404, json: { message: 'Not Found' } };
      return fromAnswer(await stack.invoke(route.name, toEvent(request, route.routeKey)));
    });
    stack.url = stack.gateway.url;
    return stack;
  }

  static async start(options) {
    return (await Stack.listen()).deploy(options);
  }

  /** `secrets` are keyed `purpose/name`. With `triggers`, the stream and the queue start their functions. */
  async deploy({ config, secrets = {}, instances = 8, publicUrl = this.url, triggers = false }) {
    const named = Object.entries(secrets).map(([name, text]) => [`${STACK}/${name}`, text]);
    const configFile = scratchFile('countersign.toml', `public_url = "${publicUrl}"\n${config}`);
    // It serves no route here, so it needs no configuration.
    const files = [
      '--config',
      scratchFile('none.toml', ''),
      '--secrets',
      scratchFile('s.json', Object.fromEntries(named)),
    ];
    this.dev = await startDev(...files, '--no-triggers');
    this.env = {
      ...this.dev.lambda_env,
      COUNTERSIGN_CONFIG: configFile,
      COUNTERSIGN_SECRET_PREFIX: STACK,
      COUNTERSIGN_METRICS: STACK,
    };
    this.apiKey = this.dev.api_key;
    this.aws = await startAwsGuard(this.env);
    Object.assign(this, awsClients(this.env));
    for (const text of [this.apiKey, ...Object.values(secrets)]) this.confidential.add(text);
    for (const { name } of functions) {
      const env = { ...this.env, AWS_ENDPOINT_URL: this.aws.url, AWS_ACCESS_KEY_ID: name };
      this.pools[name] = new Pool(name, env, instances);
    }
    if (triggers) this.stopTriggers = startTriggers(this);
    return this;
  }

  invoke(name, event) {
    return this.pools[name].invoke(event);
  }

  /** Sends a file of events/, with its words in capitals replaced. */
  async sendSaved(file, values = {}) {
    const text = readFileSync(join(root, 'events', `${file}.json`), 'utf8');
    const event = JSON.parse(text.replace(/[A-Z]+_[A-Z_]+/g, (word) => values[word] ?? word));
    const answer = await this.invoke(routeOf(event.requestContext.http.method, event.rawPath).name, event);
    return {
      status: answer.statusCode,
      location: answer.headers.location,
      json: JSON.parse(answer.body || '{}'),
    };
  }

  call(path, options) {
    return call(this.url + path, options);
  }

  /** A call with an API key, by default one that may do everything. */
  callWithKey(path, { key = this.apiKey, ...options } = {}) {
    return this.call(path, { ...options, headers: { authorization: `Bearer ${key}`, ...options.headers } });
  }

  browser() {
    return new Browser(this.url);
  }

  cli(...args) {
    return cli(args, this.env);
  }

  async createKey(...scopes) {
    const { stdout } = await this.cli('key', 'create', ...scopes.flatMap((scope) => ['--scope', scope]));
    return stdout.trim();
  }

  /** What `countersign events show` says of an event, once it has this status. */
  event(id, status = 'done') {
    return eventually(async () => {
      const shown = JSON.parse((await this.cli('events', 'show', id)).stdout);
      return shown.status === status && shown;
    }, `${id} is ${status}`);
  }

  /** Changes every item of a kind, as time or another release might have. */
  async alter(kind, changes) {
    await Promise.all((await this.items(kind)).map((item) => this.put({ ...item, ...changes })));
  }

  /** Runs `action`, which sends `count` requests, and opens `held` once the gateway has them all. */
  overlap(count, held, action) {
    let arrived = 0;
    const onRequest = () => ++arrived === count && held.open();
    this.gateway.server.on('request', onRequest);
    return times(count, action).finally(() => this.gateway.server.off('request', onRequest));
  }

  /** The table's items of one kind, or all of them. */
  async items(kind) {
    const items = [];
    const pages = paginateScan({ client: this.dynamodb }, { TableName: this.env.COUNTERSIGN_TABLE });
    for await (const page of pages) items.push(...page.Items);
    return items.filter((item) => !kind || item.pk.S.startsWith(`${kind}#`));
  }

  put(Item) {
    return this.dynamodb.putItem({ TableName: this.env.COUNTERSIGN_TABLE, Item });
  }

  /** The DynamoDB operations that the functions perform during `action`. */
  async tableCalls(action) {
    const from = this.aws.calls.length;
    await action();
    return this.aws.calls
      .slice(from)
      .filter((it) => it.table)
      .map((it) => it.operation);
  }

  get log() {
    return Object.values(this.pools)
      .map((pool) => pool.log)
      .join('');
  }

  /** The lines of the log that hold `text`, parsed. */
  logged(text) {
    return this.log
      .split('\n')
      .filter((line) => line.includes(text))
      .map((line) => JSON.parse(line));
  }

  /** Also checks what must hold after any test. */
  async stop() {
    await this.stopTriggers?.();
    await Promise.all([...Object.values(this.pools).map((pool) => pool.kill()), this.dev.stop()]);
    this.gateway.close();
    this.aws.close();
    const { log } = this;
    if (process.env.SHOW_LOGS) console.log(log);
    assert.deepEqual([...new Set(this.aws.violations)], []);
    assert.doesNotMatch(log, /panicked/);
    for (const text of this.confidential) assert.ok(!log.includes(text), `a log holds ${text}`);
  }
}
