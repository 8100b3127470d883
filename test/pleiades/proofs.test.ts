// The live tree's proofs, to the byte, against the specification over the model.
import { describe, expect, test } from 'vitest';
import { applyWitness } from '../../dist/index.js';
import { buildWitness } from '../../dist/proof/build.js';
import { hashedWrites } from '../proof/cases.js';
import { smallTrees, subsetsOf } from '../proof/small-trees.js';
import * as spec from '../proof/spec.js';
import { digest, hex, Model, randomWrites, seededRandom, stage, utf8 } from '../support/model.js';
import { BACKENDS, openStore } from '../support/stores.js';
import { scaled } from '../support/tier.js';

const bytesOf = (proof) => hex(spec.encode(proof));

async function expectProofs(source, model, keys, random) {
  const state = spec.stateOf(model);
  const keyHashes = keys.map((key) => digest(model.hash, key));
  const pick = () => (random(3) ? keyHashes[random(keys.length)] : random.bytes(32));
  const ranges = [1, 2, 5, undefined].map((limit) => {
    const [start, end] = [pick(), random(2) ? pick() : spec.HIGHEST].sort(Buffer.compare);
    return { start, end, limit };
  });
  const asked = [
    ...keys.map((key, index) => [source.prove(key), spec.keyProof(state.tree, keyHashes[index])]),
    [source.proveMany([...keys, keys[0]]), spec.multiProof(state.tree, keyHashes)],
    [source.proveMany([]), spec.multiProof(state.tree, [])],
    ...ranges.map((range) => [source.proveRange(range), spec.rangeProof(state, range)]),
  ];
  const answers = await Promise.all(asked.map(([answer]) => answer));
  expect(answers.map(({ root, proof }) => hex(root) + hex(proof))).toEqual(
    asked.map(([, proof]) => hex(state.root) + bytesOf(proof)),
  );
}

/** Stages the writes in a view on `source`, checks its witness, and returns the view with its model. */
async function expectWitness(source, model, version, writes) {
  const view = source.view({ version });
  stage(view, writes);
  const after = model.clone().commit(version, writes);
  const witness = await view.witness();
  expect(hex(witness)).toBe(hex(buildWitness(model.tree(), hashedWrites(model.hash, writes))));
  expect(hex(applyWitness(model.root(), witness, { version, writes }, { hash: model.hash }))).toBe(hex(after.root()));
  return { view, after };
}

const KEY_COUNTS = scaled([40], [40, 9000]);

describe.for(BACKENDS)('on the %s back end', (backend) => {
  test('small trees, with leaves of mixed versions under sets of deletes', async (context) => {
    const random = seededRandom(1);
    const state = await openStore(context, { backend, threads: 1 });
    let model = new Model('blake2s');
    let version = 0;
    for (const { keys, absent } of smallTrees('blake2s').filter((_, index) => index % 3 === 0)) {
      const rounds = [model.sorted().map(({ key }) => ({ key })), []];
      for (const key of keys) rounds[random(2)].push({ key, value: key });
      for (const writes of rounds) {
        stage(state, writes);
        model = model.commit(++version, writes);
        await state.commit();
      }
      await expectProofs(state, model, [...keys, ...absent], random);
      const subsets = subsetsOf(keys);
      for (let round = 0; round < 6; round++) {
        const writes = subsets[random(subsets.length)].map((key) => ({ key }));
        if (round % 2) writes.push({ key: absent[random(absent.length)], value: random(4) ? utf8('new') : undefined });
        await expectWitness(state, model, version + 1, writes);
      }
    }
  });

  test.for(KEY_COUNTS)('views on views over %i keys, as those beneath are committed', async (keyCount, context) => {
    const random = seededRandom(keyCount);
    const state = await openStore(context, { backend, threads: 3 });
    const someKeys = (writes) =>
      [...writes.slice(0, 12), ...randomWrites(random, 8, keyCount + 9)].map(({ key }) => key);
    const stack = [{ view: state, after: new Model('blake2s') }];
    for (let version = 1; version <= 9; version++) {
      const writes = randomWrites(random, version === 2 ? keyCount * 2 : random(version === 5 ? 900 : 60), keyCount);
      // The newest leaves are those whose going lowers versions.
      const newest = stack
        .at(-1)
        .after.sorted()
        .filter((leaf) => leaf.version === version - 1);
      if (version % 3 === 1) writes.splice(2, Infinity, ...newest.slice(0, 200).map(({ key }) => ({ key })));
      const { view, after } = stack.at(-1);
      stack.push(await expectWitness(view, after, version, writes));
      if (version % 3 === 0) {
        const [, , { view: committed, after: stored }] = stack.splice(0, 3, undefined);
        stack[0] = { view: state, after: stored };
        void committed.commit();
      }
      for (const layer of [stack[0], stack.at(-1)])
        await expectProofs(layer.view, layer.after, someKeys(writes), random);
    }
  });

  test('proofs asked in one tick each see the commits before them, and share no memory', async (context) => {
    const state = await openStore(context, { backend, rollbackDepth: 1 });
    const [key, model] = [utf8('key'), new Model('blake2s')];
    const asked = [];
    const ask = (version, known, source = state) => {
      const expected = {
        version,
        root: known.root(),
        proof: spec.encode(spec.keyProof(known.tree(), digest('blake2s', key))),
      };
      for (let count = 0; count < 300; count++) {
        const reused = key.slice();
        asked.push([source.prove(reused), expected]);
        reused.fill(0);
      }
    };
    ask(0, model);
    state.put(key, key);
    void state.commit();
    ask(1, model.commit(1, [{ key, value: key }]));
    const view = state.view();
    ask(2, model, view);
    view.delete(key);
    ask(2, new Model('blake2s'), view);
    void view.commit();
    ask(2, new Model('blake2s'));
    void state.rollback(1);
    ask(1, model);
    const answers = await Promise.all(asked.map(([answer]) => answer));
    expect(answers).toEqual(asked.map(([, expected]) => expected));
    expect(new Set(answers.flatMap(({ root, proof }) => [root.buffer, proof.buffer])).size).toBe(2 * answers.length);
  });
});

test('applyWitness takes values on both sides of its batches', async (context) => {
  const state = await openStore(context);
  const sizes = [0, 65_535, 1, 65_536, 65_537, 40_000, 40_000, ...Array(2100).fill(3)];
  const writes = sizes.map((size, index) => ({ key: utf8(`key-${index}`), value: new Uint8Array(size).fill(index) }));
  await expectWitness(state, new Model('blake2s'), 1, writes);
});
