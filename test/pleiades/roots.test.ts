import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { hashKey, verifyKey } from '../../dist/index.js';
import { hex, Model, randomWrites, seededRandom, stage, SUITES, unhex, utf8 } from '../support/model.js';
import { BACKENDS, KERNELS, openStore, packedBlock, unpack } from '../support/stores.js';
import { scaled } from '../support/tier.js';

const SHA3 = { name: 'sha3-256', digest: (data) => new Uint8Array(createHash('sha3-256').update(data).digest()) };

const CONFIGURATIONS = [
  ...SUITES.flatMap((hash) => [
    { hash, backend: 'js', threads: 3 },
    ...KERNELS.map((kernel, i) => ({ hash, kernel, threads: i + 1 })),
  ]),
  { backend: 'js', threads: 1, subtreeBits: 4 },
  { backend: 'js', hash: SHA3 },
  { backend: 'native', threads: 5, subtreeBits: 0, prefetch: false },
  { backend: 'native', threads: 1, subtreeBits: 12, hugePages: false },
  { backend: 'native', threads: 2, subtreeBits: 32 },
];

const write = fc.record({
  key: fc.oneof(
    fc.nat(24).map((n) => utf8(`key-${n}`)),
    fc.uint8Array({ maxLength: 140, size: 'max' }),
  ),
  value: fc.option(fc.uint8Array({ maxLength: 200, size: 'max' }), { nil: undefined, freq: 3 }),
});
const blocks = fc.array(
  fc.record({ gap: fc.constantFrom(1, 2, 2 ** 20, 2 ** 33), writes: fc.array(write, { maxLength: 40 }) }),
  { maxLength: 5 },
);

describe.for(CONFIGURATIONS.map((options) => [JSON.stringify(options), options]))('%s', ([, options]) => {
  test('any blocks give the roots and leaves of the model', async (context) => {
    const state = await openStore(context, options);
    const model = new Model(options.hash);
    let version = -1;
    const property = fc.asyncProperty(blocks, async (sequence) => {
      // Each run starts from the empty tree that the one before leaves.
      for (const { gap, writes } of [...sequence, { gap: 1 }]) {
        const block = writes ?? model.sorted().map(({ key }) => ({ key }));
        stage(state, block);
        const { root } = await state.commit({ version: (version += gap) });
        expect(hex(root)).toBe(hex(model.commit(version, block).root()));
        expect(state.stats().keys).toBe(model.entries.size);
        for (const { key } of block.slice(0, 2)) {
          expect(verifyKey(root, key, (await state.prove(key)).proof, { hash: options.hash })).toEqual(model.leaf(key));
        }
      }
    });
    await fc.assert(property, { seed: 2, numRuns: 25, endOnFailure: true });
  });
});

test.for(scaled(['sha256'], SUITES))('large pipelined blocks agree everywhere, with %s', async (hash, context) => {
  const random = seededRandom(7);
  // Sizes on both sides of a tray, which deepen the partitions, thin them out and fill them again.
  const packed = [
    [3000, 8],
    [30_000, 50],
    [1, 2],
    [25_000, 1],
    [9000, 4],
  ].map(([count, deleteEvery]) => packedBlock(random, count, 40_000, deleteEvery));
  const model = new Model(hash);
  packed.forEach((block, i) => model.commit(i + 1, unpack(block)));
  const results = [];
  for (const options of CONFIGURATIONS.filter((options) => (options.hash ?? 'blake2s') === hash)) {
    const state = await openStore(context, options);
    const commits = packed.map((block) => (state.writePacked(block), state.commit()));
    results.push((await Promise.all(commits)).map(({ root }) => hex(root)));
    await state.close();
  }
  expect(results[0].at(-1)).toBe(hex(model.root()));
  for (const roots of results) expect(roots).toEqual(results[0]);
});

describe.for(BACKENDS)('on the %s back end', (backend) => {
  test.for(SUITES)('the edge cases give their recorded roots with %s', async (hash, context) => {
    const read = (name) =>
      readFileSync(new URL(`../fixtures/${name}`, import.meta.url), 'utf8')
        .trim()
        .split('\n');
    const rows = read('edge-cases.jsonl').map((line) => JSON.parse(line));
    const state = await openStore(context, { backend, hash });
    const lines = [];
    for (const version of new Set(rows.map((row) => row.version))) {
      for (const { key, value } of rows.filter((row) => row.version === version)) {
        stage(state, [{ key: unhex(key), value: value === null ? undefined : unhex(value) }]);
      }
      lines.push(`${version} 0x${hex((await state.commit({ version })).root)}`);
    }
    expect(lines).toEqual(read(hash === 'sha256' ? 'edge-cases.sha256.roots' : 'edge-cases.roots'));
    await expect(state.commit()).rejects.toMatchObject({ code: 'INVALID_VERSION' });
  });

  // Keys of one partition meet in the shard's tree; others only in the top.
  test.for([0, 10])(
    'in trees of 1 to 6 keys sharing %i bits, any two keys leave and return',
    async (sharedBits, context) => {
      const keys = keysSharing(sharedBits, 6);
      const state = await openStore(context, { backend });
      const model = new Model();
      const commit = async (writes) => {
        stage(state, writes);
        const { version, root } = await state.commit();
        expect(hex(root)).toBe(hex(model.commit(version, writes).root()));
      };
      for (let count = 1; count <= keys.length; count++) {
        await commit([{ key: keys[count - 1], value: utf8('first') }]);
        for (const a of keys.slice(0, count)) {
          for (const b of keys.slice(0, count)) {
            for (const write of [{ key: a }, { key: b }, { key: a, value: b }, { key: b, value: a }])
              await commit([write]);
          }
        }
      }
    },
  );

  test('keys ground to share a prefix, written many times a block, are sorted right', async (context) => {
    const keys = keysSharing(10, 150);
    const state = await openStore(context, { backend, threads: 1 });
    const model = new Model();
    const random = seededRandom(3);
    for (let version = 1; version <= 4; version++) {
      const crowded = Array.from({ length: 300 }, () => ({
        key: keys[random(keys.length)],
        value: random(3) ? random.bytes(3) : undefined,
      }));
      const writes = [...crowded, ...randomWrites(random, 20, 100)];
      stage(state, writes);
      expect(hex((await state.commit()).root)).toBe(hex(model.commit(version, writes).root()));
    }
  });

  test('the largest key and value are ordinary', async (context) => {
    const state = await openStore(context, { backend, hash: 'sha256', keepValues: true });
    const writes = [
      { key: utf8('before'), value: utf8('1') },
      { key: new Uint8Array(64 * 1024).fill(7), value: new Uint8Array(64 * 1024 * 1024).fill(0xa5) },
      { key: utf8('after'), value: utf8('2') },
    ];
    stage(state, writes);
    expect(hex((await state.commit()).root)).toBe(hex(new Model('sha256').commit(1, writes).root()));
    expect(Buffer.compare(await state.get(writes[1].key), writes[1].value)).toBe(0);
  });
});

const ground = new Map();

function keysSharing(bits, count) {
  const keys = ground.get(bits) ?? [];
  ground.set(bits, keys);
  for (let n = keys.next ?? 0; keys.length < count; keys.next = ++n) {
    const keyHash = hashKey(utf8(String(n)));
    if (((keyHash[0] << 8) | keyHash[1]) >> (16 - bits) === 0) keys.push(utf8(String(n)));
  }
  return keys.slice(0, count);
}
