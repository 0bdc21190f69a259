// `countersign merkle build` beside @openzeppelin/merkle-tree, each from a CSV file.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { binary, scratchFile } from '../tests/support/process.mjs';
import { figure, printTable, timed } from './report.mjs';

function listOf(count) {
  const row = (_, at) => `0x${(at + 1).toString(16).padStart(40, '0')},${at + 1}\n`;
  return scratchFile('list.csv', `account,amount\n${Array.from({ length: count }, row).join('')}`);
}

async function measure(program, ...args) {
  const child = spawn(program, args, { stdio: ['ignore', 'ignore', 'inherit'] });
  let peak = 0;
  const watch = setInterval(
    () =>
      (peak = readFileSync(`/proc/${child.pid}/status`, 'utf8').match(/VmHWM:\s+(\d+)/)?.[1] / 1024 || peak),
    10,
  );
  const ms = await timed(async () => assert.equal((await once(child, 'exit'))[0], 0));
  clearInterval(watch);
  return [figure(ms / 1000), figure(peak)];
}

const [small, large] = [listOf(100_000), listOf(1_000_000)];
const ours = (file) => measure(binary('countersign'), 'merkle', 'build', file);
printTable(
  ['Merkle tree', 'Seconds', 'Peak MiB'],
  [
    ['Ours, 100,000 entries', ...(await ours(small))],
    [
      'OpenZeppelin, 100,000',
      ...(await measure(process.execPath, fileURLToPath(new URL('peer/merkle.mjs', import.meta.url)), small)),
    ],
    ['Ours, 1,000,000', ...(await ours(large))],
  ],
);
