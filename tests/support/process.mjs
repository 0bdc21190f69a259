// Starting programs and servers, all on loopback.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

const target = resolve(root, process.env.CARGO_TARGET_DIR ?? 'target');

export const binary = (name) => join(target, process.env.COUNTERSIGN_PROFILE ?? 'debug', name);

/** Where cargo-lambda puts a function. */
export const deployed = (name) => join(target, 'lambda', name, 'bootstrap');

/** The build of a function that is under test. */
export const functionBinary = process.env.COUNTERSIGN_AS_DEPLOYED ? deployed : binary;

/** Children inherit nothing else, so real AWS credentials cannot reach them. */
export const cleanEnv = { PATH: process.env.PATH, AWS_EC2_METADATA_DISABLED: 'true' };

const scratchRoot = mkdtempSync(join(tmpdir(), 'countersign-test-'));
const children = new Set();
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  rmSync(scratchRoot, { recursive: true, force: true, maxRetries: 3 });
});

export const scratch = () => mkdtempSync(join(scratchRoot, 'dir-'));

export function scratchFile(name, content) {
  const path = join(scratch(), name);
  const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
  writeFileSync(path, isRaw ? content : JSON.stringify(content));
  return path;
}

/** Starts a program. `child.log` collects all that it prints. */
export function start(program, args, env = {}, cwd = undefined) {
  const child = spawn(program, args, {
    cwd,
    env: { ...cleanEnv, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  children.add(child);
  child.log = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (child.log += text));
  child.closed = once(child, 'close').then(() => children.delete(child));
  child.stop = (signal = 'SIGKILL') => (child.kill(signal), child.closed);
  return child;
}

/** The match of the first line of output that fits. */
export function lineOf(child, pattern) {
  return new Promise((resolve, reject) => {
    createInterface(child.stdout).on('line', (line) => pattern.test(line) && resolve(line.match(pattern)));
    child.closed.then(() => reject(new Error(`${child.spawnfile} ended early:\n${child.log}`)), reject);
  });
}

export function run(program, args, env = {}, options = {}) {
  return new Promise((resolve, reject) => {
    const all = { env: { ...cleanEnv, ...env }, maxBuffer: 2 ** 28, timeout: 120_000, ...options };
    const { stdin } = execFile(program, args, all, (error, stdout, stderr) =>
      typeof error?.code === 'string'
        ? reject(error)
        : resolve({ code: error ? error.code : 0, stdout, stderr }),
    );
    if (options.input) stdin.end(options.input);
  });
}

export const cli = (args, env) => run(binary('countersign'), args, env);

/** `countersign dev --json`, once it is ready. */
export async function startDev(...args) {
  const port = args.includes('--port') ? [] : ['--port', '0'];
  const child = start(binary('countersign'), ['dev', '--json', ...port, ...args]);
  const [line] = await lineOf(child, /^\{.*/);
  return { ...JSON.parse(line), child, stop: child.stop };
}

/** An HTTP server for a plain Node handler. */
export async function listen(handler, host = '127.0.0.1') {
  const server = createServer({ keepAliveTimeout: 0, requestTimeout: 0 }, handler).listen(0, host, 1024);
  await once(server, 'listening');
  const close = () => {
    server.closeAllConnections();
    server.close();
  };
  return { url: `http://${host}:${server.address().port}`, server, close };
}

/** A server whose handler returns `{status, headers, body}`, `{status, json}`, or 'hang up'. */
export function serve(handler, host) {
  return listen(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    const { method, headers, url: target } = request;
    const url = new URL(`http://${headers.host}${target}`);
    const answer = await handler({ method, headers, target, url, body });
    if (answer === 'hang up') return request.socket.destroy();
    const type = 'json' in answer && { 'content-type': 'application/json' };
    response.writeHead(answer.status ?? 200, { ...type, ...answer.headers });
    response.end(type ? JSON.stringify(answer.json) : answer.body);
  }, host);
}

/** Passes a request of `serve` on to another server. */
export async function relay(base, { method, headers, target, body }) {
  const sent = Object.entries(headers).filter(([name]) => !/^(host|connection|content-length)$/.test(name));
  const response = await fetch(base + target, {
    method,
    headers: sent,
    body: body.length ? body : undefined,
    redirect: 'manual',
  });
  const kept = [...response.headers].filter(([name]) =>
    /^(content-type|location|x-amzn-errortype)$/.test(name),
  );
  return {
    status: response.status,
    headers: Object.fromEntries(kept),
    body: Buffer.from(await response.arrayBuffer()),
  };
}

export async function freePort() {
  const { url, close } = await listen();
  close();
  return new URL(url).port;
}

/** Polls until `check` gives something truthy. The limit only keeps a broken run from hanging. */
export async function eventually(check, what = check.toString()) {
  for (const limit = Date.now() + 60_000; Date.now() < limit; await sleep(25)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`never happened: ${what}`);
}

/** A promise with its `open` function, for holding one party while another acts. */
export function gate() {
  let open;
  const promise = new Promise((resolve) => (open = resolve));
  return Object.assign(promise, { open });
}

export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

/** `{200: 3, 409: 1}` */
export const tally = (values) =>
  values.reduce((counts, value) => ({ ...counts, [value]: (counts[value] ?? 0) + 1 }), {});
