// The library's imports point one way, as docs/architecture.md says.
import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { root } from './support/process.mjs';

const LAYERS = [
  ['platform', 'Error'],
  ['auth', 'contract', 'metastable', 'voucher', 'webhook', 'x402'],
  ['journey'],
  ['config', 'Config'],
  ['app', 'App'],
  ['functions', 'operator'],
];
const layerOf = (name) => LAYERS.findIndex((layer) => layer.includes(name));

/** The first part of each path from the crate's root: `crate::{a::{b, c}, d}` gives `a` and `d`. */
function namedIn(code) {
  const paths = [...code.matchAll(/\bcrate::(?:\{([^;]*)\};|(\w+))/g)];
  return paths.flatMap(([, group, one]) => {
    while (group?.includes('{')) group = group.replace(/\{[^{}]*\}/g, '');
    return one ?? group.split(',').flatMap((path) => path.match(/\w+/)?.[0] ?? []);
  });
}

test('a module imports only from the layers below its own', () => {
  const source = join(root, 'shared/src');
  const files = readdirSync(source, { recursive: true }).filter((it) =>
    /(?<!lib|testing|tests)\.rs$/.test(it),
  );
  const imports = files.flatMap((file) => {
    const [code] = readFileSync(join(source, file), 'utf8').split('#[cfg(test)]\nmod tests');
    return namedIn(code).map((to) => ({ file, from: file.match(/\w+/)[0], to }));
  });
  const upward = imports.filter(({ from, to }) => to !== from && layerOf(to) >= layerOf(from));
  assert.deepEqual(upward, []);
  assert.ok(imports.some(({ from, to }) => from === 'journey' && to === 'x402'));
});
