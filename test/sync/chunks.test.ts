// A chunk proves that its rows are all of their range, and has one encoding.
import { describe, expect, test } from 'vitest';
import { batchHasherOf, jsBatchHasher } from '../../dist/addon/batch-hasher.js';
import { resolveSuite } from '../../dist/commitment/suite.js';
import { compact } from '../../dist/index.js';
import { ChunkVerifier } from '../../dist/proof/chunk.js';
import { puts } from '../service/support.js';
import { hex, Model, seededRandom, SUITES, utf8 } from '../support/model.js';
import { collect, openSource, sourceOf } from './support.js';

const varint = (value) => (value < 128 ? [value] : [(value % 128) + 128, ...varint(Math.floor(value / 128))]);
const bit = (hash, depth) => (hash[depth >> 3] >> (7 - (depth % 8))) & 1;

/** The bytes that docs/proofs.md specifies, from the model. It takes any leaves, so it also forges. */
function specChunk(tree, before, rows, after) {
  const border = (leaf, side) => {
    if (!leaf) return [];
    const steps = [];
    for (let node = tree.open(); node.kind === 'inner'; node = node.children[bit(leaf.keyHash, node.depth)].open()) {
      if (bit(leaf.keyHash, node.depth) !== side) continue;
      steps.push([node.depth, ...varint(node.version), ...node.children[1 - side].hash]);
    }
    return [...varint(steps.length), ...steps.flat(), ...varint(leaf.version), ...leaf.keyHash, ...leaf.valueHash];
  };
  return Uint8Array.from([
    7,
    (before ? 1 : 0) + (after ? 2 : 0),
    ...border(before, 1),
    ...border(after, 0),
    ...varint(rows.length),
    ...rows.flatMap(({ version }) => varint(version)),
    ...rows.flatMap(({ key, value }) => [...varint(key.length), ...varint(value.length + 1), ...key, ...value]),
  ]);
}

function judgeOf(hash, root, hasherOf = batchHasherOf) {
  const verifier = new ChunkVerifier(hasherOf(resolveSuite(hash)), root);
  return (chunk) => {
    try {
      verifier.verify(chunk);
      return true;
    } catch (error) {
      if (error.code !== 'INVALID_PROOF') throw error;
      return false;
    }
  };
}

function modelOf(hash, count) {
  const model = new Model(hash);
  puts(count, 'v').forEach((write, index) => model.commit(1 + ((index * 7) % 5) * 2 ** 40, [write]));
  return model;
}

describe.each(SUITES)('%s', (hash) => {
  test('the chunks of any range are the specified bytes, on and between snapshots', async (context) => {
    const { history, models } = await openSource(context, 120, { hash });
    const random = seededRandom(1);
    for (const version of [2, 3]) {
      const [past, tree, leaves] = [await history.at({ version }), models[version].tree(), models[version].sorted()];
      const anyHash = () => (random(2) ? random.bytes(32) : leaves[random(leaves.length)].keyHash);
      const edges = [0, 255].map((byte) => Array(2).fill(new Uint8Array(32).fill(byte)));
      const ranges = Array.from({ length: 20 }, () => [anyHash(), anyHash()].sort(Buffer.compare));
      for (const [start, end] of [...edges, [edges[0][0], edges[1][0]], ...ranges]) {
        const limit = 1 + random(40);
        const stop = leaves.filter(({ keyHash }) => Buffer.compare(keyHash, end) <= 0).length;
        const expected = [];
        let from = leaves.filter(({ keyHash }) => Buffer.compare(keyHash, start) < 0).length;
        do {
          const to = Math.min(from + limit, stop);
          expected.push(specChunk(tree, leaves[from - 1], leaves.slice(from, to), leaves[to]));
        } while ((from += limit) < stop);
        expect((await collect(past.chunks({ start, end, limit }))).map(hex)).toEqual(expected.map(hex));
        expect(expected.every(judgeOf(hash, past.root))).toBe(true);
      }
    }
  });

  test.each([
    ['the default hasher', batchHasherOf],
    ['JavaScript', jsBatchHasher],
  ])('of all choices of borders and rows, just the unbroken runs pass, in %s', (_name, hasherOf) => {
    for (let count = 0; count <= 6; count++) {
      const model = modelOf(hash, count);
      const [tree, leaves, passes] = [model.tree(), model.sorted(), judgeOf(hash, model.root(), hasherOf)];
      for (let before = -1; before < count; before++) {
        for (let after = 0; after <= count; after++) {
          for (let mask = 0; mask < 2 ** count; mask++) {
            const rows = leaves.filter((_, index) => (mask >> index) & 1);
            const isWhole = before < after && mask === 2 ** after - 2 ** (before + 1);
            if (passes(specChunk(tree, leaves[before], rows, leaves[after])) === isWhole) continue;
            expect.fail(`${count} leaves, borders ${before} and ${after}, rows ${mask.toString(2)}`);
          }
        }
      }
    }
  });

  test('a changed, missing or extra byte is refused', () => {
    const model = modelOf(hash, 20);
    const [tree, leaves] = [model.tree(), model.sorted()];
    const runs = [0, 9, 17, 20].map((at) => specChunk(tree, leaves[at - 1], leaves.slice(at, at + 3), leaves[at + 3]));
    const cases = [
      ...runs.map((chunk) => [chunk, model.root()]),
      [specChunk(undefined, undefined, []), new Uint8Array(32)],
    ];
    for (const [chunk, root] of cases) {
      const passes = judgeOf(hash, root);
      const mutants = [Uint8Array.of(...chunk, 0)];
      chunk.forEach((byte, at) => {
        const spliced = (count, ...bytes) =>
          Buffer.concat([chunk.subarray(0, at), Buffer.from(bytes), chunk.subarray(at + count)]);
        mutants.push(chunk.subarray(0, at), spliced(1), spliced(0, 0), spliced(1, byte | 0x80, 0));
        for (const other of [byte + 1, byte - 1, byte ^ 2, byte ^ 0x80]) mutants.push(chunk.with(at, other));
      });
      expect(mutants.filter(passes).map(hex)).toEqual([]);
      expect(passes(chunk)).toBe(true);
    }
  });

  test('rows out of order or twice, another state and another suite are refused', () => {
    const model = modelOf(hash, 9);
    const [tree, [a, b, c, d], passes] = [model.tree(), model.sorted(), judgeOf(hash, model.root())];
    const chunk = specChunk(tree, a, [b, c], d);
    const forged = [[c, b], [b, b, c], [b, { ...c, version: c.version + 2 ** 52 }], Array(4097).fill(b)];
    expect(forged.map((rows) => specChunk(tree, a, rows, d)).filter(passes)).toEqual([]);
    expect(passes(specChunk(undefined, undefined, []))).toBe(false);
    expect(judgeOf(hash, new Uint8Array(32))(chunk)).toBe(false);
    expect(judgeOf(hash, modelOf(hash, 10).root())(chunk)).toBe(false);
    expect(
      judgeOf(
        SUITES.find((other) => other !== hash),
        model.root(),
      )(chunk),
    ).toBe(false);
    expect(passes(chunk)).toBe(true);
  });
});

test('a chunk ends at 4,096 rows or 1 MiB, unless one row is longer', async (context) => {
  const sized = (count, bytes) => puts(count, '').map(({ key }) => ({ key, value: new Uint8Array(bytes) }));
  const { history } = await sourceOf(context, [sized(7, 300_000), sized(7, 2 ** 20), sized(5000, 1)]);
  const rowCounts = async (version) => {
    const past = await history.at({ version });
    const verifier = new ChunkVerifier(batchHasherOf(resolveSuite()), past.root);
    return (await collect(past.chunks())).map((chunk) => (verifier.verify(chunk), verifier.rowCount));
  };
  expect(await rowCounts(1)).toEqual([3, 3, 1]);
  expect(await rowCounts(2)).toEqual(Array(7).fill(1));
  expect(await rowCounts(3)).toEqual([4096, 904]);
});

test('an export goes on through a compaction, and ends when its state is dropped', async (context) => {
  const { directory, past, commit } = await openSource(context, 100);
  const expected = await collect(past.chunks({ limit: 10 }));
  const chunks = past.chunks({ limit: 10 });
  await chunks.next();
  await compact(directory, { before: 3, compress: true, threads: 1 });
  expect((await chunks.next()).value).toEqual(expected[1]);
  await commit(puts(1, 'later'));
  await compact(directory, { before: 4, threads: 1 });
  await expect(collect(chunks)).rejects.toMatchObject({ code: 'UNKNOWN_VERSION' });
});

test('bad options are refused', async (context) => {
  const { past } = await openSource(context, 3);
  for (const options of [{ start: utf8('key') }, { start: '0x00' }, { limit: 0 }, { limit: 4097 }, { version: 1 }]) {
    await expect(past.chunks(options).next()).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  }
});
