// A certificate authority of our own, and HTTPS on loopback under it.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent, request as httpRequest } from 'node:http';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { scratch } from './process.mjs';

/** `file` holds its root. `listen(handler)` gives a server's `url` and `close`. */
export function newAuthority() {
  const cwd = scratch();
  const issue = (name, more = '') => {
    const flags = `req -x509 -newkey rsa:2048 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.pem ${more}`;
    execFileSync('openssl', flags.trim().split(' '), { cwd, stdio: 'ignore' });
  };
  issue('ca');
  issue(
    'leaf',
    '-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false',
  );
  const [key, cert] = ['leaf.key', 'leaf.pem'].map((file) => readFileSync(join(cwd, file)));

  // A host's own preference may be a curve that takes several times as long.
  async function listen(handler, ecdhCurve = 'X25519') {
    const server = createServer({ key, cert, ecdhCurve, keepAliveTimeout: 0 }, handler).listen(
      0,
      '127.0.0.1',
    );
    await once(server, 'listening');
    const close = () => (server.closeAllConnections(), server.close());
    return { url: `https://127.0.0.1:${server.address().port}`, close };
  }
  return { file: join(cwd, 'ca.pem'), listen };
}

/** A handler that passes each POST on to a plain HTTP server. */
export function passTo(url) {
  const agent = new Agent({ keepAlive: true });
  return (request, response) => {
    const pass = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    request.pipe(httpRequest(url, { method: 'POST', headers: request.headers, agent }, pass));
  };
}
