// HTTP as the tests use it.
import assert from 'node:assert/strict';

/** `fetch` with the body read, and parsed if it is JSON. It follows no redirect. */
export async function call(url, { json, headers, ...options } = {}) {
  const body = json === undefined ? options.body : JSON.stringify(json);
  const method = options.method ?? (body === undefined ? 'GET' : 'POST');
  const type = json !== undefined && { 'content-type': 'application/json' };
  const response = await fetch(url, { method, body, headers: { ...type, ...headers }, redirect: 'manual' });
  const bytes = Buffer.from(await response.arrayBuffer());
  const text = bytes.toString();
  const isJson = text && /json/.test(response.headers.get('content-type'));
  const location = response.headers.get('location');
  return {
    status: response.status,
    headers: response.headers,
    location,
    bytes,
    text,
    json: isJson && JSON.parse(text),
  };
}

export function assertProblem(answer, status, code, detail = /./) {
  assert.deepEqual([answer.status, answer.json.code], [status, code], answer.text);
  assert.equal(answer.headers.get('content-type'), 'application/problem+json');
  assert.match(answer.json.detail, detail);
}

/** The headers of a page load. `fetch` will not send `Sec-Fetch-Mode: navigate`. */
export const PAGE = { accept: 'text/html,application/xhtml+xml' };

/** The JSON of an answer that must be a 200. */
export function ok(answer) {
  assert.equal(answer.status, 200, answer.text);
  return answer.json;
}

/** A client with a cookie jar for each origin. */
export class Browser {
  #jars = new Map();

  constructor(base) {
    this.base = base;
  }

  jar(url = this.base) {
    const { origin } = new URL(url);
    if (!this.#jars.has(origin)) this.#jars.set(origin, new Map());
    return this.#jars.get(origin);
  }

  cookies(url) {
    return [...this.jar(url)].map((pair) => pair.join('='));
  }

  async call(path, options = {}) {
    const url = new URL(path, this.base);
    const cookie = this.cookies(url).join('; ');
    const answer = await call(url, {
      ...options,
      headers: { ...(cookie && { cookie }), ...options.headers },
    });
    for (const line of answer.headers.getSetCookie()) {
      const [, name, value] = line.match(/^([^=]+)=([^;]*)/);
      if (value) this.jar(url).set(name, value);
      else this.jar(url).delete(name);
    }
    return answer;
  }

  /** Follows redirects until one leads to our callback, and returns that URL unvisited. */
  async beginSignIn(query = {}, path = '/oauth/authorize') {
    let url = new URL(`${path}?${new URLSearchParams(query)}`, this.base);
    while (!url.pathname.startsWith('/oauth/callback')) {
      const answer = await this.call(url);
      assert.ok(answer.location, `${url.pathname} answered ${answer.status} ${answer.text}`);
      url = new URL(answer.location, url);
    }
    return url;
  }

  async signIn(query) {
    const answer = await this.call(await this.beginSignIn(query));
    assert.equal(answer.status, 302, answer.text);
    return this.loadSession();
  }

  async loadSession() {
    this.session = ok(await this.call('/oauth/session'));
    return this;
  }

  /** A POST with the CSRF token. */
  post(path, options = {}) {
    const headers = { 'x-csrf-token': this.session.csrf_token, ...options.headers };
    return this.call(path, { method: 'POST', ...options, headers });
  }
}
