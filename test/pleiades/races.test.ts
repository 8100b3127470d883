// Orders of events that are rare by chance, forced one by one.
import { describe, expect, onTestFinished, test } from 'vitest';
import { Producer } from '../../dist/index.js';
import { compactWithFiles } from '../../dist/snapshot/upkeep/compact.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { defer } from '../../dist/runtime/promises.js';
import { digest, Model, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';

const [key, value] = ['key', 'value'].map(utf8);

describe('a rollback whose version a compaction drops just after the call', () => {
  /** Versions 1 to 3, and a compaction of the first two that publishes as soon as the caller yields. */
  async function storeAboutToLoseVersions(context) {
    const directory = scratchDirectory();
    const state = await openStore(context, { directory, threads: 1 });
    for (const text of ['1', '2', '3']) {
      state.put(key, utf8(text));
      await state.commit();
    }
    await state.snapshot();
    const publishing = defer();
    const link = async (from, to) => {
      publishing.resolve();
      await new Promise(setImmediate);
      await systemFiles.link(from, to);
    };
    const compaction = compactWithFiles(directory, { before: 3 }, { ...systemFiles, link });
    onTestFinished(() => compaction);
    await publishing.promise;
    return state;
  }

  test('is refused, and the store goes on as it was', async (context) => {
    const state = await storeAboutToLoseVersions(context);
    const rolledBack = state.rollback(1);
    const reading = state.get(key);
    await expect(rolledBack).rejects.toMatchObject({ code: 'UNKNOWN_VERSION' });
    expect(await reading).toEqual(utf8('3'));
    expect(await state.commit()).toEqual({
      version: 4,
      root: new Model().commit(3, [{ key, value: utf8('3') }]).root(),
    });
    expect((await state.rollback(3)).version).toBe(3);
  });

  test.for([
    ['commit', (state) => state.commit()],
    ['view', (state) => state.view().root()],
  ])('fails a %s that counted on it', async ([, follow], context) => {
    const state = await storeAboutToLoseVersions(context);
    const outcomes = await Promise.allSettled([state.rollback(1), follow(state)]);
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual(['UNKNOWN_VERSION', 'UNKNOWN_VERSION']);
    await state.close();
    expect((await openStore(context, { directory: state.info().directory })).latest.version).toBe(3);
  });
});

test('a store does not hash memory that it gave back, and that its producer has filled for another', async (context) => {
  // The shards of custom hashes take turns on this thread, which fixes the order.
  const hashes = ['sha256', 'blake2s'].map((name) => ({ name: `own-${name}`, digest: (data) => digest(name, data) }));
  const [first, second] = await Promise.all(hashes.map((hash) => openStore(context, { hash, backend: 'js' })));
  const producer = new Producer();
  const produce = () => (producer.put(key, value), producer.seal());
  first.writeShared(produce());
  first.discard();
  second.writeShared(produce());
  await new Promise(setImmediate);
  expect((await second.commit()).root).toEqual(new Model(hashes[1]).commit(1, [{ key, value }]).root());
});
