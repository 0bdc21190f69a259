// The fuzzer's targets hold on their own seeds, so that `make fuzz` starts from a clean state.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { targets } from '../fuzz/targets.mjs';
import { binary, run, scratch, scratchFile, startDev } from './support/process.mjs';

for (const [name, prepare] of Object.entries(targets)) {
  test(name, async (t) => {
    const dev = await startDev();
    t.after(() => dev.stop('SIGTERM'));
    const { env, seeds } = await prepare(dev);
    const inputs = seeds.map((seed) => scratchFile('seed', seed));
    const { code, stderr } = await run(binary(`fuzz-${name}`), inputs, env, { cwd: scratch() });
    assert.deepEqual([code, stderr.match(/^Executed /gm).length], [0, seeds.length], stderr.slice(-2000));
  });
}
