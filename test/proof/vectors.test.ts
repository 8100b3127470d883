// The released vectors. If one of these fails, the code has broken a format: mend the code, not the vector.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { batchHasherOf } from '../../dist/addon/batch-hasher.js';
import { resolveSuite } from '../../dist/commitment/suite.js';
import * as build from '../../dist/proof/build.js';
import { ChunkVerifier } from '../../dist/proof/chunk.js';
import * as verify from '../../dist/verify.js';
import { digest, hex, Model, stage, SUITES, unhex } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { openReader } from '../sync/support.js';
import { hashedWrites } from './cases.js';
import { nodesOf } from './support.js';

const readDoc = (name) => readFileSync(new URL(`../../docs/${name}`, import.meta.url), 'utf8');

function revived(value, name?) {
  if (typeof value === 'string') return name === 'kind' || name === 'why' ? value : unhex(value);
  if (typeof value !== 'object' || value === null) return value ?? undefined;
  if (Array.isArray(value)) return value.map((item) => revived(item));
  return Object.fromEntries(Object.entries(value).map(([field, item]) => [field, revived(item, field)]));
}

const { blocks, suites } = revived(JSON.parse(readDoc('vectors.json')));

function treesOf(hash) {
  const model = new Model(hash);
  return blocks.map(({ version, writes }) => model.commit(version, writes).tree());
}

describe.each(SUITES)('the vectors for %s', (hash) => {
  const { digests, nodes, roots, proofs, refused, chunks, refusedChunks } = suites[hash];
  const trees = treesOf(hash);
  const treeAt = (root) => trees.find((tree) => hex(tree.hash) === hex(root));
  const keyHashOf = (key) => digest(hash, key);

  const builders = {
    key: ({ root, key }) => build.buildKeyProof(treeAt(root), keyHashOf(key)),
    many: ({ root, keys }) => build.buildMultiProof(treeAt(root), keys.map(keyHashOf)),
    range: ({ root, start, end, limit }) =>
      build.buildRangeProof(treeAt(root), build.resolveRange({ start, end, limit })),
    changes: ({ oldRoot, newRoot }) => build.buildChangeProof(treeAt(oldRoot), treeAt(newRoot)),
    changePage: ({ oldRoot, newRoot, start, end, limit }) =>
      build.buildChangePage(treeAt(oldRoot), treeAt(newRoot), { start, end, limit }),
    witness: ({ oldRoot, writes }) => build.buildWitness(treeAt(oldRoot), hashedWrites(hash, writes)),
  };
  const verifiers = {
    key: ({ root, key, proof }) => verify.verifyKey(root, key, proof, { hash }),
    many: ({ root, keys, proof }) => verify.verifyMany(root, keys, proof, { hash }),
    range: ({ root, start, end, proof }) => verify.verifyRange(root, { start, end }, proof, { hash }),
    changes: ({ oldRoot, newRoot, proof }) => verify.verifyChanges(oldRoot, newRoot, proof, { hash }),
    changePage: ({ oldRoot, newRoot, start, end, proof }) =>
      verify.verifyChangePage(oldRoot, newRoot, { start, end }, proof, { hash }),
    witness: ({ oldRoot, proof, version, writes }) =>
      verify.applyWitness(oldRoot, proof, { version, writes }, { hash }),
  };

  test('hashes and roots', () => {
    const suite = resolveSuite(hash);
    for (const vector of digests) expect(suite.digest(vector.data)).toEqual(vector.hash);
    for (const vector of nodes)
      expect(suite.node(vector.version, vector.depth, vector.a, vector.b)).toEqual(vector.hash);
    expect(trees.map((tree) => tree.hash)).toEqual(roots);
  });

  test('proofs of every kind are built to the byte, and verify', () => {
    expect(new Set(proofs.map(({ kind }) => kind))).toEqual(new Set(Object.keys(builders)));
    for (const vector of proofs) {
      expect(hex(builders[vector.kind](vector))).toBe(hex(vector.proof));
      expect(verifiers[vector.kind](vector)).toEqual(vector.result);
    }
  });

  const verifyChunk = ({ root, chunk }) => {
    const verifier = new ChunkVerifier(batchHasherOf(resolveSuite(hash)), root);
    verifier.verify(chunk);
    return Array.from({ length: verifier.rowCount }, (_, row) => verifier.keyHashOfRow(row));
  };

  test('chunks are cut to the byte, and verify', async (context) => {
    const directory = scratchDirectory();
    const state = await openStore(context, { directory, hash, threads: 1 });
    for (const { version, writes } of blocks) {
      stage(state, writes);
      await state.commit({ version });
    }
    await state.close();
    const history = await openReader(directory);
    for (const { root, start, limit, rows, chunk } of chunks) {
      expect((await (await history.at({ root })).chunks({ start, limit }).next()).value).toEqual(chunk);
      expect(verifyChunk({ root, chunk })).toEqual(rows.map(({ key }) => keyHashOf(key)));
    }
    for (const vector of refusedChunks) expect(() => verifyChunk(vector), vector.why).toThrow(verify.ProofError);
  });

  test.each(refused)('refused: $why', (vector) => {
    expect(() => verifiers[vector.kind](vector)).toThrow(verify.ProofError);
  });
});

test('the hashes in docs/commitment.md are those of the vectors', () => {
  const known = SUITES.flatMap((hash) => [
    ...suites[hash].digests,
    ...suites[hash].nodes,
    ...treesOf(hash).flatMap(nodesOf),
  ]);
  const quoted = readDoc('commitment.md').match(/\b[0-9a-f]{64}\b/g);
  expect(known.map(({ hash }) => hex(hash))).toEqual(expect.arrayContaining(quoted));
});

test('the example in docs/proofs.md is one of the vectors', () => {
  const [, listing] = readDoc('proofs.md').match(/```hex\n([^`]+)```/);
  const bytes = listing.replaceAll(/#.*|\s/g, '');
  expect(suites.blake2s.proofs.map(({ proof }) => hex(proof))).toContain(bytes);
});
