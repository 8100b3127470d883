// Memory that is not needed goes back, and running out of it loses no commit.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { Producer } from '../../dist/index.js';
import { Model, seededRandom, stage, utf8 } from '../support/model.js';
import { CADENCES, coded } from '../support/states.js';
import { BACKENDS, openStore, packedBlock, skipWithoutAddon } from '../support/stores.js';

const MIB = 2 ** 20;
const LIBRARY = JSON.stringify(new URL('../../dist/index.js', import.meta.url).href);
const VALUE = new Uint8Array(32).fill(1);
const keyOf = (n) => utf8(`key${n}`);

/** Fills a tray but for one row, and then fails transactions that spill over its edge. */
function failAtEdge(target, between = () => {}) {
  for (let i = 0; i < 8191; i++) target.put(keyOf(i % 100), VALUE);
  for (let i = 0; i < 300; i++) {
    const mark = target.savepoint();
    for (const n of [1, 200]) target.put(keyOf(n), utf8('undone'));
    between();
    target.revertTo(mark);
  }
}

test.for(BACKENDS)('failed transactions at the edge of a buffer keep no memory, on %s', async (backend, context) => {
  const state = await openStore(context, { backend, threads: 1, keepValues: true });
  const writes = Array.from({ length: 100 }, (_, i) => ({ key: keyOf(i), value: VALUE }));
  for (const version of [1, 2]) {
    const block = state.view();
    failAtEdge(block, () => version === 2 && block.getSync(keyOf(1)));
    expect(state.stats().bufferBytes).toBeLessThan(16 * MIB);
    expect((await block.commit()).root).toEqual(new Model().commit(version, writes).root());
  }
});

test('nor do they in a producer', () => {
  const producer = new Producer();
  const before = process.memoryUsage().arrayBuffers;
  failAtEdge(producer);
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(16 * MIB);
  expect(producer.seal().writes).toBe(8191);
});

test('idle buffers go back, under each cadence, and the store works on', async (context) => {
  const all = [{}, ...Object.values(CADENCES).map((options) => options())];
  const block = packedBlock(seededRandom(1), 200_000, 5000);
  const roots = all.map(async (options) => {
    const state = await openStore(context, { threads: 1, ...options });
    state.writePacked(block);
    const stagedBytes = state.stats().bufferBytes;
    expect(stagedBytes).toBeGreaterThan(12 * MIB);
    await state.commit();
    if (options.directory) await state.snapshot();
    await expect.poll(() => state.stats().bufferBytes, { timeout: 30_000 }).toBeLessThan(MIB);
    state.writePacked(block);
    return (await state.commit()).root;
  });
  const [first, ...others] = await Promise.all(roots);
  for (const root of others) expect(root).toEqual(first);
});

const CASES = [...Object.keys(CADENCES).map((cadence) => [cadence, 'native']), ['journals and snapshots', 'js']];

test.for(CASES)(
  'close() keeps every commit before OUT_OF_MEMORY, with %s on %s',
  async ([cadence, backend], context) => {
    const options = { backend, threads: 1, keepValues: true, ...CADENCES[cadence]() };
    const state = await openStore(context, { ...options, maxMemoryBytes: 4 * MIB });
    const model = new Model();
    const commits = Array.from({ length: 30 }, (_, i) => {
      const writes = [{ key: keyOf(i), value: VALUE }];
      stage(state, writes);
      model.commit(i + 1, writes);
      return state.commit();
    });
    state.put(keyOf('large'), new Uint8Array(4 * MIB));
    const [failing, later] = [state.commit(), state.commit()];
    await Promise.all(commits);
    const outOfMemory = coded('OUT_OF_MEMORY', `\\d+ .*maxMemoryBytes.* ${4 * MIB}`);
    await expect(failing).rejects.toEqual(outOfMemory);
    await expect(later).rejects.toEqual(outOfMemory);
    await state.close();
    expect((await openStore(context, options)).latest).toEqual({ version: 30, root: model.root() });
  },
);

test('under a limit on address space, a store works or throws', async (context) => {
  context.skip(process.platform !== 'linux', 'it needs ulimit -v');
  skipWithoutAddon(context);
  async function outcomeOf(body) {
    const script = `const { Pleiades } = await import(${LIBRARY}), none = new Uint8Array(0);
      try { ${body}; console.log('done'); } catch (error) { console.log(error.code); }`;
    const command = 'ulimit -c 0 -v 2600000; exec "$0" --input-type=module -e "$1"';
    return (await promisify(execFile)('bash', ['-c', command, process.execPath, script])).stdout.trim();
  }
  const commitOn = (threads) => `const state = await Pleiades.open({ threads: ${threads} });
    state.writePacked({ keys: new Uint8Array(Uint32Array.from({ length: 1e5 }, (_, i) => i).buffer), keySize: 4, values: none, valueSize: 0 });
    await state.commit();
    await state.close()`;
  expect(await outcomeOf(commitOn(4))).toMatch(/^(done|OUT_OF_MEMORY)$/);
  expect(await outcomeOf(commitOn(64))).toMatch(/^(done|OUT_OF_MEMORY)$/);
  const stageTooMuch = `const state = await Pleiades.open({ threads: 1, maxMemoryBytes: 2 ** 26 });
    state.writePacked({ keys: none, keySize: 0, values: none, valueSize: 0, deletes: new Uint8Array(1e8) })`;
  expect(await outcomeOf(stageTooMuch)).toBe('OUT_OF_MEMORY');
});
