// What needs no Go. test/system/ics23.test.ts has the reference library judge the proofs.
import { expect, onTestFinished, test } from 'vitest';
import { buildIcs23Proof } from '../../dist/adapters/ics23/proof.js';
import { ics23Spec, proveIcs23 } from '../../dist/ics23.js';
import { Hyades, tableKey } from '../../dist/index.js';
import { hashWith } from '../proof/support.js';
import { digest, hex, randomWrites, seededRandom, stage, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, openStore } from '../support/stores.js';

const [a, b, one, empty] = ['a', 'b', '1', ''].map(utf8);
const unsupported = (message) =>
  expect.objectContaining({ code: 'UNSUPPORTED', message: expect.stringMatching(message) });

async function pastAfter(context, writes, hash = 'sha256') {
  const directory = scratchDirectory();
  const state = await openStore(context, { directory, hash });
  await state.commit();
  stage(state, writes);
  await state.commit();
  await state.snapshot();
  const history = await Hyades.open({ directory });
  onTestFinished(() => history.close());
  return { state, history, past: await history.at({ version: 2 }) };
}

test('the bytes of a presence and of an absence', async (context) => {
  const { past } = await pastAfter(context, [{ key: a, value: one }]);
  const prefix = `${hex(utf8('AlDBaran'))}ff2f000000000000`;
  expect(hex(ics23Spec.leafSpec.prefix)).toBe(prefix.slice(0, 18));
  const existence = `0a0161 120131 1a18 0801 1001 1801 2a10 ${prefix}`.replaceAll(' ', '');
  const key = a.slice();
  const proving = proveIcs23(past, key);
  key.fill(0);
  expect(hex(await proving)).toBe(`0a20${existence}`);
  // The hash of "b" is the lower, so "a" is its right neighbour.
  expect(Buffer.compare(digest('sha256', b), digest('sha256', a))).toBe(-1);
  expect(hex(await proveIcs23(past, b))).toBe(`12250a01621a20${existence}`);
});

test.for([
  [[], a, /an empty state/],
  [[{ key: a, value: one }], empty, /an empty key;/],
  [[{ key: a, value: empty }], a, /an empty value, which this entry has/],
  [[{ key: a, value: empty }], b, /an empty value, which the entry beside/],
  [[{ key: empty, value: one }], b, /an empty key, which the entry beside/],
])('what ICS-23 cannot express is refused (%#)', async ([writes, key, message], context) => {
  await expect(proveIcs23((await pastAfter(context, writes)).past, key)).rejects.toEqual(unsupported(message));
});

test('so is a node at depth 255', async () => {
  const leaves = ['0', '1'].map((bit) => ({ kind: 'leaf', version: 1, keyHash: hashWith(bit.padStart(256, '0')) }));
  const children = leaves.map((leaf) => ({ hash: leaf.keyHash, open: () => leaf }));
  const tree = { open: () => ({ kind: 'inner', version: 1, depth: 255, children }) };
  const proving = buildIcs23Proof(tree, leaves, a, () => ({ key: a, value: one }));
  await expect(proving).rejects.toEqual(unsupported(/depth 255/));
});

test('it needs a state of the sha256 suite that is still there', async (context) => {
  const { state, history, past } = await pastAfter(context, [{ key: a, value: one }]);
  for (const other of [history, {}, undefined]) await expect(proveIcs23(other, a)).rejects.toThrow(/history.at/);
  await expect(proveIcs23(past, 'a')).rejects.toThrow(/must be a Uint8Array/);
  await expect(proveIcs23(past, a, { version: 1 })).rejects.toThrow(/no option "version"/);
  await expect(proveIcs23((await pastAfter(context, [], 'blake2s')).past, a)).rejects.toEqual(unsupported(/"blake2s"/));
  await state.rollback(1);
  await expect(proveIcs23(past, a)).rejects.toMatchObject({
    code: expect.stringMatching(/ROLLED_BACK|UNKNOWN_VERSION/),
  });
});

test.for(BACKENDS)(
  'every kind of state gives the proofs of the past state that equals it, on %s',
  async (backend, context) => {
    const directory = scratchDirectory();
    const cadence = { snapshotEvery: 'manual', journalEvery: { ms: 600_000 } };
    const state = await openStore(context, {
      directory,
      backend,
      hash: 'sha256',
      keepValues: backend === 'js',
      ...cadence,
    });
    const history = await Hyades.open({ directory, hash: 'sha256' });
    onTestFinished(() => history.close());
    const random = seededRandom(23);
    const blocks = [1, 2, 3, 4].map(() =>
      [...randomWrites(random, 30, 50), { key: tableKey('t', random.bytes(2)), value: one }].map(({ key, value }) => ({
        key,
        value: value && Uint8Array.of(1, ...value),
      })),
    );
    const keys = [...Array.from({ length: 12 }, (_, i) => utf8(`key-${5 * i}`)), blocks[1].at(-1).key];
    const proofsOf = (reader) => Promise.all(keys.map((key) => proveIcs23(reader, key).then(hex)));
    const viewOn = (below, writes) => {
      const view = below.view();
      stage(view, writes);
      return view;
    };

    stage(state, blocks[0]);
    void state.commit();
    const found = [[1, proofsOf(state)]];
    const pinning = state.pin();
    stage(state, blocks[1]);
    await state.commit();
    const pinned = await pinning;
    found.push([1, await proofsOf(pinned)], [2, await proofsOf(viewOn(pinned, blocks[1]))]);
    const top = viewOn(viewOn(state, blocks[2]), blocks[3]);
    found.push([4, await proofsOf(top)]);
    await top.commit();
    await state.flush();
    found.push([3, await proofsOf(viewOn(await history.at({ version: 2 }), blocks[2]))], [1, await proofsOf(pinned)]);

    for (const [version, proofs] of found) {
      expect(new Set((await proofs).map((proof) => proof.slice(0, 2)))).toEqual(new Set(['0a', '12']));
      expect(await proofs).toEqual(await proofsOf(await history.at({ version })));
    }
  },
);

test('without a directory, a presence can be proved, and an absence only beside the writes of views', async (context) => {
  const { past } = await pastAfter(context, [{ key: a, value: one }]);
  const state = await openStore(context, { hash: 'sha256', keepValues: true });
  const view = state.view({ version: 2 });
  view.put(a, one);
  expect(await proveIcs23(view, b)).toEqual(await proveIcs23(past, b));
  await view.commit();
  expect(await proveIcs23(state, a)).toEqual(await proveIcs23(past, a));
  await expect(proveIcs23(state, b)).rejects.toMatchObject({ code: 'NO_DIRECTORY' });
});

test('a view that loses the entry beside the key meanwhile gives no proof', async (context) => {
  const view = (await openStore(context, { hash: 'sha256', keepValues: true })).view();
  const mark = view.savepoint();
  view.put(a, one);
  const proving = proveIcs23(view, b);
  view.revertTo(mark);
  await expect(proving).rejects.toMatchObject({ code: 'STALE_VIEW' });
});
