// Six functions beside their Node peers. Linux only: memory and CPU time are read from /proc.
import { readFileSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { deployed } from '../tests/support/process.mjs';
import { barChart, figure, printTable, ratio } from './report.mjs';
import { startServices } from './services.mjs';
import { NAMES, inTurn, makeSides, middle } from './sides.mjs';

const { STARTS = 31, WARM = 500, CHART } = process.env;
const services = await startServices();
const sides = await makeSides(services);

async function compare(name) {
  const launch = (side) => side.measureStart(name);
  // The first rounds warm the services and the page cache.
  await inTurn(sides, 3, launch);
  const cold = await inTurn(sides, STARTS, launch);

  const instances = sides.map((side) => side.launch(name));
  const warm = () => inTurn(sides, WARM, (side, at) => side.measure(name, instances[at]));
  // The first round lets Node's compiler settle.
  await warm();
  const before = instances.map((it) => it.cpuMs());
  const trips = (await warm()).map(middle('requests'));
  const cpu = instances.map((it, at) => (it.cpuMs() - before[at]) / WARM);
  const memory = instances.map((it) => it.peakMib());
  await Promise.all(instances.map((it) => it.stop()));
  const [start, startCpu, coldTrips] = ['ms', 'cpuMs', 'requests'].map((key) => cold.map(middle(key)));
  return { name, start, startCpu, coldTrips, trips, cpu, memory };
}

const rows = [];
for (const name of NAMES) rows.push(await compare(name));
const columns = {
  'Ours / Node': (it) => it.name,
  'Start to first answer, ms': (it) => ratio(it.start),
  'CPU until then, ms': (it) => ratio(it.startCpu),
  'Warm CPU per call, ms': (it) => ratio(it.cpu),
  'Peak MiB': (it) => it.memory.map(figure).join(' / '),
  'Requests, cold': (it) => it.coldTrips.join(' / '),
  'Requests, warm': (it) => it.trips.join(' / '),
  'Zipped MB': (it) => figure(gzipSync(readFileSync(deployed(it.name))).length / 1e6),
};
printTable(
  Object.keys(columns),
  rows.map((row) => Object.values(columns).map((cell) => cell(row))),
);
const bars = rows.map((it) => [it.name, ...it.start]);
if (CHART)
  writeFileSync(CHART, barChart('Start to first answer, ms: Countersign (green) and Node (grey)', bars));

services.rpcDelay = 50;
const verifiers = sides.map((side) => side.launch('x402-verify'));
const verified = await inTurn(sides, 21, (side, at) => side.measure('x402-verify', verifiers[at]));
printTable(
  ['With 50 ms on each RPC request', 'Ours / official, ms'],
  [['verify', ratio(verified.map(middle('ms')))]],
);
process.exit(0);
