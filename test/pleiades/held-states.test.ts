// What happens to one state must not harm the others that are held beside it.
import { expect, test } from 'vitest';
import { Producer } from '../../dist/index.js';
import { scratchDirectory } from '../support/scratch.js';
import { coded } from '../support/states.js';
import { openStore } from '../support/stores.js';

const keyOf = (n) => new Uint8Array(Uint32Array.of(n).buffer);

/** Each key is its own value. */
function putRange(target, first, end) {
  const keys = new Uint8Array(Uint32Array.from({ length: end - first }, (_, i) => first + i).buffer);
  target.writePacked({ keys, keySize: 4, values: keys, valueSize: 4 });
  return target;
}

test('a handle is stale after a close that cut the release of its state short', async (context) => {
  const state = await openStore(context, { backend: 'native', keepValues: true });
  const view = putRange(state.view(), 0, 20_000);
  const producer = new Producer();
  producer.readFrom(view.share());
  expect(producer.getSync(keyOf(1))).toEqual(keyOf(1));
  await view.root();
  await state.close();
  expect(() => producer.getSync(keyOf(1))).toThrow(coded('STALE_VIEW'));
});

test.for([
  ['directly, before the view', (state, rootLarge) => [putRange(state, 0, 9000).commit(), rootLarge()]],
  ['directly, after the view', (state, rootLarge) => [rootLarge(), putRange(state, 0, 1).commit()].reverse()],
  [
    'from a view whose root is pending',
    (state, rootLarge) => {
      const [block, large] = [putRange(state.view(), 0, 1), rootLarge()];
      void block.root();
      return [block.commit(), large];
    },
  ],
])('a view over maxMemoryBytes fails no block that is committed %s', async ([, race], context) => {
  const state = await openStore(context, { backend: 'native', keepValues: true, maxMemoryBytes: 8e6 });
  await putRange(state, 0, 1).commit();
  const large = putRange((await state.pin()).view(), 0, 100_000);
  const [commit, root] = await Promise.allSettled(race(state, () => large.root()));
  expect([commit.value?.version, root.reason?.code, state.stats().stopped]).toEqual([2, 'OUT_OF_MEMORY', false]);
});

test('a pin made during a snapshot reads from the files after a rollback that keeps it', async (context) => {
  const state = await openStore(context, { backend: 'native', directory: scratchDirectory(), snapshotEvery: 'manual' });
  const count = 40_000;
  for (let first = 0; first < count; first += 1000) await putRange(state, first, first + 1000).commit();
  const commitFew = () => putRange(state, 0, 30).commit();
  const [, , pin, kept] = await Promise.all([state.snapshot(), commitFew(), state.pin(), commitFew(), commitFew()]);
  await state.rollback(kept.version);
  await commitFew();
  const keys = new Uint8Array(Uint32Array.from({ length: count }, (_, n) => n).buffer);
  expect(Buffer.compare(pin.getPacked({ keys, keySize: 4, valueSize: 4 }).values, keys)).toBe(0);
});
