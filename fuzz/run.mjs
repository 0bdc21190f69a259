// Runs each target for FUZZ_SECS against the demo, side by side. What they learn and find is kept in target/fuzz.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { binary, root, scratch, start, startDev } from '../tests/support/process.mjs';
import { targets } from './targets.mjs';

const { FUZZ_SECS = 300, ONLY } = process.env;
const dev = await startDev();

async function fuzz(name) {
  const [{ env, seeds }, folder] = [await targets[name](dev), scratch()];
  const corpus = join(root, 'target/fuzz', name);
  mkdirSync(corpus, { recursive: true });
  seeds.forEach((seed, at) => writeFileSync(join(folder, String(at)), seed));
  const flags = [
    `-max_total_time=${FUZZ_SECS}`,
    '-max_len=8192',
    '-timeout=30',
    `-artifact_prefix=${corpus}-`,
  ];
  const child = start(binary(`fuzz-${name}`), [...flags, corpus, folder], env);
  await child.closed;
  const news = child.log
    .split('\n')
    .filter((line) => !/^#\d+\s+(NEW|REDUCE|pulse)|NEW_FUNC|^"|^#####/.test(line));
  console.log(`${name}:\n${news.join('\n')}`);
  return child.exitCode === 0;
}

const passed = await Promise.all((ONLY?.split(',') ?? Object.keys(targets)).map(fuzz));
await dev.stop('SIGTERM');
process.exit(passed.every(Boolean) ? 0 : 1);
