// Six functions beside their Node peers. Linux only: memory and CPU time are read from /proc.
import { readFileSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { binary } from '../tests/support/process.mjs';
import { barChart, figure, median, printTable, ratio, timed } from './report.mjs';
import { startServices } from './services.mjs';
import { NAMES, makeSides } from './sides.mjs';

const { STARTS = 9, WARM = 200, SOAK = 10_000, CHART } = process.env;
const names = process.env.ONLY?.split(',') ?? NAMES;
const services = await startServices();
const sides = await makeSides(services);

/** Milliseconds and outbound requests of one call. */
async function measure(side, name, instance) {
  const event = await side.eventFor(name);
  const before = services.requests;
  return { ms: await timed(() => instance.call(event)), requests: services.requests - before };
}

/** Takes the sides in turn, so that both meet the same noise. Gives each side's results. */
async function inTurn(count, action) {
  const results = sides.map(() => []);
  for (let round = 0; round < count; round += 1) {
    for (const [at, side] of sides.entries()) results[at].push(await action(side, at));
  }
  return results;
}
const middle = (key) => (results) => median(results.map((it) => it[key]));

async function compare(name) {
  const cold = await inTurn(STARTS, async (side) => {
    const instance = side.launch(name);
    return measure(side, name, instance).finally(instance.stop);
  });
  const instances = sides.map((side) => side.launch(name));
  const warm = () => inTurn(WARM, (side, at) => measure(side, name, instances[at]));
  // The first round lets Node's compiler settle.
  await warm();
  const before = instances.map((it) => it.cpuMs());
  const trips = (await warm()).map(middle('requests'));
  const cpu = instances.map((it, at) => (it.cpuMs() - before[at]) / WARM);
  const memory = instances.map((it) => it.peakMib());
  await Promise.all(instances.map((it) => it.stop()));
  return { name, cold: cold.map(middle('ms')), coldTrips: cold.map(middle('requests')), trips, cpu, memory };
}

/** Ours alone. By its last tenth, ten times as much is stored as after its first. */
async function soak(name) {
  const [[side], tenths] = [sides, []];
  const instance = side.launch(name);
  while (tenths.length < 10) {
    const calls = [];
    while (calls.length < SOAK / 10) calls.push(await measure(side, name, instance));
    tenths.push({ ms: middle('ms')(calls), mib: instance.peakMib() });
  }
  await instance.stop();
  return [name, ...['mib', 'ms'].map((key) => `${figure(tenths[0][key])} → ${figure(tenths[9][key])}`)];
}

const rows = [];
for (const name of names) rows.push(await compare(name));
printTable(
  [
    'Ours / Node',
    'Start to first answer, ms',
    'Warm CPU per call, ms',
    'Peak MiB',
    'Requests, cold',
    'Requests, warm',
    'Zipped MB',
  ],
  rows.map((it) => [
    it.name,
    ratio(it.cold),
    ratio(it.cpu),
    it.memory.map(figure).join(' / '),
    it.coldTrips.join(' / '),
    it.trips.join(' / '),
    figure(gzipSync(readFileSync(binary(it.name))).length / 1e6),
  ]),
);
if (CHART)
  writeFileSync(
    CHART,
    barChart(
      'Start to first answer, ms: Countersign (green) and Node (grey)',
      rows.map((it) => [it.name, ...it.cold]),
    ),
  );

services.rpcDelay = 50;
const verifiers = sides.map((side) => side.launch('x402-verify'));
const verified = await inTurn(21, (side, at) => measure(side, 'x402-verify', verifiers[at]));
printTable(
  ['With 50 ms on each RPC request', 'Ours / official, ms'],
  [['verify', ratio(verified.map(middle('ms')))]],
);
services.rpcDelay = 0;

const soaked = [];
for (const name of Number(SOAK) ? names : []) soaked.push(await soak(name));
printTable([`First → last tenth of ${SOAK} calls`, 'Peak MiB', 'Median ms, services included'], soaked);
process.exit(0);
