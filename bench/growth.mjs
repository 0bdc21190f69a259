// Whether memory stays flat over many calls, and a call stays as quick once ten times as much is stored.
import { scratch } from '../tests/support/process.mjs';
import { figure, printTable } from './report.mjs';
import { startServices } from './services.mjs';
import { NAMES, inTurn, makeSides, middle } from './sides.mjs';

const { SOAK = 10_000 } = process.env;
const folders = [scratch(), scratch()];
const startBoth = () =>
  Promise.all(folders.map(async (data) => (await makeSides(await startServices(data)))[0]));
const [small, large] = await startBoth();

/** Each call leaves its flow, login, event or voucher in the table. Gives the peak after each tenth. */
async function fill(side, name, tenths) {
  const [instance, peaks] = [side.launch(name), []];
  while (peaks.length < tenths) {
    await inTurn([side], SOAK / 10, () => side.measure(name, instance));
    peaks.push(instance.peakMib());
  }
  await instance.stop();
  return peaks;
}

const rows = [];
for (const name of NAMES) {
  await fill(small, name, 1);
  const peaks = await fill(large, name, 10);
  rows.push([name, `${figure(peaks[0])} → ${figure(peaks[9])}`]);
}
// At each transaction the stand-in goes through all those of the last ten minutes. A restart forgets them.
await Promise.all([small, large].map((side) => side.services.dev.stop()));
const sides = await startBoth();
for (const row of rows) {
  const [name] = row;
  const instances = sides.map((side) => side.launch(name));
  const calls = await inTurn(sides, SOAK / 50, (side, at) => side.measure(name, instances[at]));
  await Promise.all(instances.map((it) => it.stop()));
  row.push(calls.map(middle('ms')).map(figure).join(' / '));
}
printTable(['Ours', `Peak MiB, after ${SOAK / 10} → ${SOAK} calls`, 'Median ms, small / large table'], rows);
process.exit(0);
