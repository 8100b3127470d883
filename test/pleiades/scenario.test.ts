// Random mixes of everything a store does, against the model.
import { describe, expect, test } from 'vitest';
import { applyWitness } from '../../dist/index.js';
import { buildKeyProof, buildMultiProof, buildRangeProof, resolveRange } from '../../dist/proof/build.js';
import { digest, hex, Model, randomWrites, seededRandom, stage, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, openStore } from '../support/stores.js';
import { scaled } from '../support/tier.js';

async function expectAnswersLike(source, model, version, random, keyCount) {
  const tree = model.tree();
  const root = model.root();
  const keys = Array.from({ length: 4 }, () => utf8(`key-${random(keyCount + 2)}`));
  const keyHashes = keys.map((key) => digest(model.hash, key));
  const [start, end] = [random.bytes(32), keyHashes[0]].sort(Buffer.compare);
  const range = [{}, { start }, { end }, { start, end }][random(4)];
  if (random(4) > 0) range.limit = 1 + random(5);
  const answers = [source.prove(keys[0]), source.proveMany(keys), source.proveRange(range)];
  const proofs = [
    buildKeyProof(tree, keyHashes[0]),
    buildMultiProof(tree, keyHashes),
    buildRangeProof(tree, resolveRange(range)),
  ];
  expect(await Promise.all(answers)).toEqual(proofs.map((proof) => ({ version, root, proof })));
  expect(await Promise.all(keys.map((key) => source.get(key)))).toEqual(keys.map((key) => model.get(key)));
  expect(await Promise.all(keys.map((key) => source.has(key)))).toEqual(
    keys.map((key) => model.get(key) !== undefined),
  );
}

const STORAGE = [
  ['memory', () => ({ keepValues: true, rollbackDepth: 4 })],
  ['a snapshot each commit', () => ({ directory: scratchDirectory() })],
  ['a snapshot every 5 versions', () => ({ directory: scratchDirectory(), snapshotEvery: { versions: 5 } })],
];

describe.for(BACKENDS)('on the %s back end', (backend) => {
  const cases = STORAGE.flatMap(([name, storage]) => [
    [name, 12, 'blake2s', storage],
    [name, scaled(100, 1500), 'sha256', storage],
  ]);
  test.for(cases)('with %s, %i keys and %s', async ([, keyCount, hash, storage], context) => {
    const options = { backend, hash, threads: 3, ...storage() };
    const random = seededRandom(keyCount);
    const someWrites = () => randomWrites(random, random(3) ? random(6) : random(keyCount), keyCount);
    let state = await openStore(context, options);
    let history = [];
    const head = () => history.at(-1) ?? { version: 0, model: new Model(hash) };
    const following = ({ version, model }, writes) => {
      const next = version + 1 + random(2);
      return { version: next, model: model.clone().commit(next, writes) };
    };
    const remember = (block) => (history = [...history, block].slice(options.directory ? 0 : -5));

    for (let step = 0; step < scaled(16, 36); step++) {
      const action = random(8);
      if (action < 4 || history.length === 0) {
        const writes = someWrites();
        stage(state, writes);
        remember(following(head(), writes));
        // Not awaited: what follows must see it all the same.
        void state.commit({ version: head().version });
      } else if (action < 6) {
        const layers = [{ ...head(), view: state }];
        for (let depth = 1 + random(3); depth > 0; depth--) {
          const below = layers.at(-1);
          const writes = someWrites();
          const layer = { view: below.view.view(), ...following(below, writes) };
          stage(layer.view, writes);
          const { version } = layer;
          expect(hex(await layer.view.root({ version }))).toBe(hex(layer.model.root()));
          expect(applyWitness(below.model.root(), await layer.view.witness(), { version, writes }, { hash })).toEqual(
            layer.model.root(),
          );
          layers.push(layer);
        }
        const committed = random(layers.length);
        if (committed > 0) await layers[committed].view.commit();
        layers.slice(1, committed + 1).forEach(remember);
        const { view, model, version } = layers.at(-1);
        if (committed < layers.length - 1) await expectAnswersLike(view, model, version, random, keyCount);
      } else if (action === 6) {
        history = history.slice(0, Math.max(1, history.length - random(5)));
        const rolledBack = state.rollback(head().version);
        if (random(2)) expect(await rolledBack).toEqual({ version: head().version, root: head().model.root() });
      } else if (options.directory) {
        await state.close();
        state = await openStore(context, { ...options, threads: 1 + random(3) });
        expect(state.durableVersion).toBe(head().version);
      }
      await expectAnswersLike(state, head().model, head().version, random, keyCount);
      expect(state.latest).toEqual({ version: head().version, root: head().model.root() });
      expect(state.stats().keys).toBe(head().model.entries.size);
    }
    await state.close();
  });
});
