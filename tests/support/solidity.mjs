// Compiles Solidity with solc from npm. The results are kept under target/, as it is slow.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './process.mjs';

const read = (...path) => readFileSync(join(root, ...path), 'utf8');

/** The contracts of files in tests/contracts, or of npm packages for names that begin with `@`. */
export async function compile(...files) {
  const source = (file) => read(file.startsWith('@') ? 'node_modules' : 'tests/contracts', file);
  const each = (value) => Object.fromEntries(files.map((file) => [file, value(file)]));
  const input = JSON.stringify({
    language: 'Solidity',
    sources: each((file) => ({ content: source(file) })),
    settings: {
      optimizer: { enabled: true, runs: 1 },
      outputSelection: each(() => ({ '*': ['abi', 'evm.bytecode.object'] })),
    },
  });
  const folder = join(root, 'target/solidity');
  const cached = join(
    folder,
    createHash('sha256')
      .update(input + read('package-lock.json'))
      .digest('hex'),
  );
  if (!existsSync(cached)) {
    const { default: solc } = await import('solc');
    const output = solc.compile(input, { import: (path) => ({ contents: read('node_modules', path) }) });
    mkdirSync(folder, { recursive: true });
    writeFileSync(`${cached}.${process.pid}`, output);
    renameSync(`${cached}.${process.pid}`, cached);
  }
  const { errors = [], contracts } = JSON.parse(readFileSync(cached, 'utf8'));
  assert.deepEqual(
    errors.filter((it) => it.severity === 'error').map((it) => it.formattedMessage),
    [],
  );
  const all = Object.values(contracts).flatMap(Object.entries);
  return Object.fromEntries(
    all.map(([name, { abi, evm }]) => [name, { abi, bytecode: `0x${evm.bytecode.object}` }]),
  );
}
