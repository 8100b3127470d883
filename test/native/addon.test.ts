import { existsSync, readFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { hasherOf } from '../../dist/commitment/batch.js';
import { resolveSuite } from '../../dist/commitment/suite.js';
import { findAddon } from '../../dist/addon/addon.js';
import { Hashing } from '../../dist/pleiades/hashing.js';
import { JsTree } from '../../dist/pleiades/shard/js-tree.js';
import { NativeTree } from '../../dist/pleiades/shard/native-tree.js';
import { Tray } from '../../dist/pleiades/staging/tray.js';
import { digest, hex, nodeHash, seededRandom, SUITES, unhex } from '../support/model.js';
import { KERNELS, skipWithoutAddon } from '../support/stores.js';

const KNOWN_ANSWERS = new URL('../../../shared/data/blake2s-kat.json', import.meta.url);
const addon = findAddon();

beforeEach(skipWithoutAddon);

describe.for(KERNELS)('the %s kernel', (kernel) => {
  test.for(SUITES)('hashes every length and every count of lanes with %s', (hash) => {
    const random = seededRandom(1);
    const hashing = new Hashing(resolveSuite(hash), kernel);
    for (let length = 0; length <= 260; length++) {
      const data = random.bytes(length + 3).subarray(3);
      expect(hex(hashing.digest(data))).toBe(hex(digest(hash, data)));
    }
    for (let count = 0; count <= 65; count++) {
      const pairs = random.bytes(64 * count);
      const versions = Float64Array.from({ length: count }, () => 2 ** random(53) - 1);
      const depths = Uint16Array.from(versions, () => (random(4) ? random(256) : 0xfff));
      const output = new Uint8Array(32 * count);
      hashing.hashNodes(count, pairs, versions, depths, output);
      const half = (i) => pairs.subarray(32 * i, 32 * i + 32);
      expect(hex(output)).toBe(
        Array.from(versions, (version, i) =>
          hex(nodeHash(hash, version, depths[i], half(2 * i), half(2 * i + 1))),
        ).join(''),
      );
    }
  });

  test("gives BLAKE2's known answers", (context) => {
    context.skip(!existsSync(KNOWN_ANSWERS), '../shared/data is not there');
    const hashing = new Hashing(resolveSuite(), kernel);
    const answers = JSON.parse(readFileSync(KNOWN_ANSWERS, 'utf8'));
    expect(answers).toHaveLength(256);
    for (const answer of answers) expect(hex(hashing.digest(unhex(answer.in)))).toBe(answer.out);
  });
});

test("the native checksum is zlib's", (context) => {
  context.skip(!addon.crc32, 'this CPU has no instructions for it');
  const random = seededRandom(2);
  const bytes = random.bytes(4200);
  for (const length of [...Array.from({ length: 1100 }).keys(), 4091, 4092, 4096]) {
    const [start, seed] = [random(64), random(2 ** 32)];
    expect(addon.crc32(bytes, start, length, seed)).toBe(crc32(bytes.subarray(start, start + length), seed));
  }
});

/** Writes to partition 0 with any key hashes, as if they had been routed. */
function trayOf(keyHashes, isDelete, version) {
  const tray = Tray.create(16, addon);
  tray.setContents(keyHashes.length, 0);
  tray.starts.fill(keyHashes.length, 1, 1025);
  keyHashes.forEach((keyHash, i) => {
    tray.pairs.set([...keyHash, version], 64 * i);
    tray.tags.set(
      [Number(isDelete()), Number(BigInt.asUintN(32, Buffer.from(keyHash).readBigUInt64BE() >> 22n))],
      2 * i,
    );
  });
  return tray;
}

test('crowded and very deep partitions give the roots and entries of the JS tree', () => {
  const random = seededRandom(3);
  const range = { first: 0, end: 1 };
  const owner = new addon.Tree(true, false, false, true, 2 ** 40);
  onTestFinished(() => owner.close());
  const config = {
    range,
    treeId: owner.id(),
    kernel: KERNELS[0],
    hash: 'blake2s',
    directory: '.',
    subtreeBits: 'auto',
  };
  const trees = [new NativeTree(addon, config), new JsTree(config, hasherOf(resolveSuite()))];
  let lastId = 1;
  owner.addState(lastId, true);
  /** Does the same to both trees, in a new state on `base`, and returns that. */
  const change = (base, work) => {
    const state = ++lastId;
    owner.addState(state, false);
    const [native, js] = trees.map((tree) => (tree.begin({ state, base, ...range, takesOver: false }), work(tree)));
    expect(native).toEqual(js);
    return state;
  };
  /** Saves `state`, of which `head` is a later one. */
  const expectSameEntries = (state, head, sequence, version) => {
    const [native, js] = trees.map((tree) => {
      let entries = '';
      tree.begin({ state, base: head, ...range, takesOver: false });
      const places = tree.save(sequence, version, (_, bytes) => (entries = hex(digest('sha256', bytes))));
      return { entries, places };
    });
    expect(native).toEqual(js);
  };
  let head = 1;
  // No real keys hash like these: each shares a prefix of any length with an earlier one.
  const keyHashes = [new Uint8Array(32)];
  while (keyHashes.length < 9000) {
    const shared = random(10) ? 10 : 10 + random(246);
    const keyHash = random.bytes(32);
    const earlier = keyHashes[random(keyHashes.length)];
    keyHash.set(earlier.subarray(0, shared >> 3));
    keyHash[shared >> 3] =
      (earlier[shared >> 3] & (0xff00 >> (shared % 8))) | (keyHash[shared >> 3] & (0xff >> (shared % 8)));
    keyHashes.push(keyHash);
  }
  [
    [300, 0],
    [20_000, 0],
    [1, 0],
    [400, 3],
    [30_000, 9],
    [2000, 1],
  ].forEach(([count, deletesInTen], round) => {
    const pairs = new Uint8Array(64 * count);
    for (let i = 0; i < count; i++) pairs.set([...keyHashes[random(keyHashes.length)], round], 64 * i);
    const versions = Float64Array.from({ length: count }, () => (random(10) < deletesInTen ? -1 : 2 ** random(52) - 1));
    head = change(head, (tree) => tree.restore({ pairs, versions, rows: new Float64Array(2 * count) }));
    expectSameEntries(head, head, 1 + 4 * round ** 9, 0);

    // Each is saved only after the next is built.
    const near = random(keyHashes.length - 300);
    for (const step of [1, 2, 3]) {
      const written = Array.from({ length: 100 }, () => keyHashes[near + random(300)]);
      const [before, version] = [head, 2 ** 52 - 100 + 4 * round + step];
      const trays = [trayOf(written, () => random(3) === 0, step)];
      head = change(head, (tree) => tree.build(trays, { version }));
      if (step > 1) expectSameEntries(before, head, step + 4 * round ** 9, version - 1);
    }
    expectSameEntries(head, head, 4 + 4 * round ** 9, 0);
  });
});

test('no argument of any function crashes the process', () => {
  const random = seededRandom(4);
  const detached = new Uint8Array(64);
  structuredClone(detached.buffer, { transfer: [detached.buffer] });
  const arrays = [Uint8Array, Uint16Array, Uint32Array, Float64Array].flatMap((Type) =>
    [0, 3, 1025, 40_000].map((length) => new Type(length)),
  );
  const values = [
    undefined,
    null,
    true,
    'text',
    {},
    [],
    [1, 2, 3],
    detached,
    -1,
    0,
    0,
    1,
    1,
    32,
    1024,
    0.5,
    NaN,
    2 ** 32,
    2 ** 53,
    1n,
    ...arrays,
  ];
  const tree = new addon.Tree(true, true, false, true, 2 ** 30);
  const hasher = new addon.Hasher(0, false);
  const builder = new addon.Builder(tree.id(), 0, false);
  const reader = new addon.Reader(tree.id(), 0, false);
  const rootArrays = [new Uint16Array(1024), new Uint8Array(32_768), new Float64Array(1024)];
  tree.addState(0, true);
  tree.addState(1, false);
  builder.begin(1, 0, 0, 1, false);
  builder.restore(...rootArrays, new Uint8Array(64), Float64Array.of(1), new Float64Array(2));
  reader.select(1, true);
  const get = reader.getter();
  const methodsOf = (target) =>
    Object.getOwnPropertyNames(Object.getPrototypeOf(target))
      .filter((name) => name !== 'constructor' && name !== 'close')
      .map((name) => target[name].bind(target));
  const functions = [
    ...methodsOf(tree),
    ...methodsOf(hasher),
    ...methodsOf(builder),
    ...methodsOf(reader),
    (length) => (new Uint32Array(get.window).fill(typeof length === 'number' ? length : 0, 8, 9), get()),
    ...['packRows', 'spread', 'misalignment', 'listAllowedCpus', 'crc32'].flatMap((name) => addon[name] ?? []),
    (...args) => new addon.Tree(...args).close(),
    ...[addon.Builder, addon.Reader].map(
      (Class) =>
        (...args) =>
          new Class(...args),
    ),
  ];
  const codes = new Set();
  for (let i = 0; i < 20_000; i++) {
    if (i === 15_000) tree.close();
    try {
      functions[random(functions.length)](...Array.from({ length: 9 }, () => values[random(values.length)]));
    } catch (error) {
      codes.add(error.code);
    }
  }
  codes.delete('WORKER_FAILED');
  expect([...codes].sort()).toEqual(['CLOSED', 'INVALID_ARGUMENT']);
  expect(() => builder.save.call(hasher)).toThrow(TypeError);
});
