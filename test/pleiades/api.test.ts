import { describe, expect, test } from 'vitest';
import { hashKey, Pleiades, verifyExclusion, verifyInclusion } from '../../dist/index.js';
import { hex, Model, seededRandom, utf8 } from '../support/model.js';
import { BACKENDS, KERNELS, openStore, packedBlock, unpack } from '../support/stores.js';

const [a, b, one, two] = ['a', 'b', '1', '2'].map(utf8);
const withCode = (code, message = /./) => expect.objectContaining({ code, message: expect.stringMatching(message) });

test.for([
  [{ thread: 2 }, /no option "thread"/],
  [{ threads: 0 }, /threads must be an integer from 1 to 1024, got 0/],
  [{ threads: '2' }, /threads must be a number/],
  [{ subtreeBits: 33 }, /subtreeBits/],
  [{ backend: 'wasm' }, /backend must be one of/],
  [{ backend: 'js', kernel: 'avx2' }, /belongs to the native back end/],
  [{ hash: 'md5' }, /hash must be/],
  [{ hash: { name: 'short', digest: () => new Uint8Array(20) } }, /got 20 bytes/],
  [{ directory: '' }, /directory must be a path/],
  [{ snapshotEvery: 5 }, /snapshotEvery must be/],
  [{ snapshotEvery: { versions: 1, ms: 1 } }, /snapshotEvery must be/],
  [{ snapshotEvery: { versions: 0 } }, /snapshotEvery.versions/],
  [{ retain: { versions: 3 } }, /retain needs a directory/],
  [{ keepValues: 'yes' }, /keepValues/],
  [{ rollbackDepth: -1 }, /rollbackDepth/],
  [{ pinThreads: [] }, /pinThreads/],
])('open refuses %j', async ([options, message]) => {
  await expect(Pleiades.open(options)).rejects.toEqual(withCode('INVALID_ARGUMENT', message));
});

test('what the machine or the hash cannot do is refused, not replaced', async () => {
  const absent = KERNELS.includes('neon') ? 'avx2' : 'neon';
  await expect(Pleiades.open({ kernel: absent })).rejects.toEqual(withCode('UNSUPPORTED'));
  const hash = { name: 'mine', digest: (data) => hashKey(data) };
  await expect(Pleiades.open({ backend: 'native', hash })).rejects.toEqual(withCode('UNSUPPORTED', /"mine"/));
});

test('info tells what is really in use', async (context) => {
  const native = await openStore(context, { backend: 'native', threads: 3, hugePages: false, subtreeBits: 14 });
  expect(native.info()).toMatchObject({
    backend: 'native',
    kernel: KERNELS[0],
    threads: 3,
    hugePages: false,
    subtreeBits: 14,
  });
  const js = await openStore(context, { backend: 'js', hugePages: true, prefetch: true });
  expect(js.info()).toMatchObject({ backend: 'js', kernel: 'js', hugePages: false, prefetch: false });
});

describe.for(BACKENDS)('on the %s back end', (backend) => {
  test('a refused write or commit changes nothing', async (context) => {
    const state = await openStore(context, { backend });
    await state.commit({ version: 5 });
    state.put(a, one);
    for (const text of ['ab', '0xab']) {
      for (const call of [() => state.put(text, one), () => state.put(a, text), () => state.delete(text)]) {
        expect(call).toThrow(withCode('INVALID_ARGUMENT', /hex or text.*Buffer\.from/));
        expect(call).toThrow(TypeError);
      }
      await expect(state.prove(text)).rejects.toThrow(TypeError);
    }
    expect(() => state.put(a)).toThrow(/value must be a Uint8Array, got undefined/);
    expect(() => state.put(new Uint8Array(65_537), one)).toThrow(withCode('TOO_LARGE', /65537/));
    expect(() => state.put(a, new Uint8Array(2 ** 26 + 1))).toThrow(withCode('TOO_LARGE'));
    const packed = packedBlock(seededRandom(1), 6, 100);
    for (const [change, message] of [
      [{ keySize: 5 }, /no multiple of keySize 5/],
      [{ valueSize: 3 }, /6 rows of valueSize 3/],
      [{ deletes: new Uint8Array(5) }, /5 flags for 6 rows/],
      [{ deletes: Uint8Array.of(0, 0, 2, 0, 0, 0) }, /deletes\[2\] is 2/],
      [{ deletes: Uint8Array.of(0, 0, 0, 0, 0, 255) }, /deletes\[5\] is 255/],
      [{ keys: new Uint32Array(6) }, /keys must be a Uint8Array/],
    ]) {
      expect(() => state.writePacked({ ...packed, ...change })).toThrow(withCode('INVALID_ARGUMENT', message));
    }
    for (const version of [5, 4, 6.5, 2 ** 52])
      await expect(state.commit({ version })).rejects.toEqual(withCode('INVALID_VERSION'));
    await expect(state.commit(7)).rejects.toEqual(withCode('INVALID_ARGUMENT'));
    await expect(state.get(a)).rejects.toEqual(withCode('VALUES_NOT_KEPT', /keepValues/));
    await expect(state.snapshot()).rejects.toEqual(withCode('NO_DIRECTORY'));
    expect(await state.commit()).toEqual({ version: 6, root: new Model().commit(6, [{ key: a, value: one }]).root() });
  });

  test('inputs are copied at the call, and results belong to the caller', async (context) => {
    const state = await openStore(context, { backend, keepValues: true });
    const source = new Uint8Array(new SharedArrayBuffer(40));
    source.set([...source.keys()]);
    const [key, value] = [source.subarray(1, 4), source.subarray(5, 12)];
    const packed = {
      keys: source.subarray(13, 19),
      keySize: 3,
      values: source.subarray(21, 31),
      valueSize: 5,
      deletes: new Uint8Array(2),
    };
    const writes = [{ key: key.slice(), value: value.slice() }, ...unpack(packed)];
    state.put(key, value);
    state.writePacked(packed);
    const pending = [state.commit(), state.prove(key), state.get(key)];
    source.fill(0);
    const [{ root }, proved, got] = await Promise.all(pending);
    const expected = new Model().commit(1, writes).root();
    expect(root).toEqual(expected);
    expect(verifyInclusion(expected, writes[0].key, got, proved.proof)).toBe(true);
    for (const bytes of [root, proved.root, proved.proof, got, state.latest.root]) bytes.fill(0);
    expect(state.latest.root).toEqual(expected);
    expect(await state.get(writes[0].key)).toEqual(writes[0].value);
    expect((await state.commit()).root).toEqual(expected);
  });

  test('reads see every commit called before them, and nothing else', async (context) => {
    const state = await openStore(context, { backend, keepValues: true });
    const empty = await state.prove(a);
    expect(verifyExclusion(new Uint8Array(32), a, empty.proof)).toBe(true);
    expect(state.latest).toBeUndefined();
    const reads = [];
    for (const value of [one, two, undefined]) {
      if (value) state.put(a, value);
      else state.delete(a);
      reads.push(state.get(a));
      void state.commit();
      reads.push(state.get(a));
    }
    expect(state.stats()).toMatchObject({ pendingCommits: 3, commits: 0 });
    expect(await Promise.all(reads)).toEqual([undefined, one, one, two, two, undefined]);
  });

  test('discard drops writes that are already being hashed', async (context) => {
    const state = await openStore(context, { backend });
    const random = seededRandom(2);
    const model = new Model();
    for (let version = 1; version <= 3; version++) {
      state.writePacked(packedBlock(random, 9000, 1000));
      state.put(b, two);
      expect(state.stats().stagedWrites).toBe(9001);
      state.discard();
      const kept = packedBlock(random, 2500, 300);
      state.writePacked(kept);
      expect(hex((await state.commit()).root)).toBe(hex(model.commit(version, unpack(kept)).root()));
    }
    expect(state.stats()).toMatchObject({ writes: 7500, commits: 3, stagedWrites: 0, keys: model.entries.size });
  });

  test('packed rows may have empty keys or empty values', async (context) => {
    const state = await openStore(context, { backend });
    const none = new Uint8Array(0);
    state.writePacked({ keys: utf8('ab'), keySize: 1, values: none, valueSize: 0 });
    state.writePacked({ keys: none, keySize: 0, values: utf8('12'), valueSize: 1 });
    state.writePacked({ keys: none, keySize: 32, values: none, valueSize: 32 });
    const writes = [
      { key: a, value: none },
      { key: b, value: none },
      { key: none, value: two },
    ];
    expect((await state.commit()).root).toEqual(new Model().commit(1, writes).root());
  });

  test('a one-write commit hashes only its path and its bucket', async (context) => {
    const state = await openStore(context, { backend });
    state.writePacked(packedBlock(seededRandom(3), 5000, 2 ** 30));
    await state.commit();
    const before = state.stats().hashes;
    state.put(a, one);
    await state.commit();
    const steps = (await state.prove(a)).proof[1] - 1;
    // The native tree also hashes the rest of the key's bucket: at most three leaves, and two forks over them.
    const spare = backend === 'native' ? 5 : 0;
    expect(state.stats().hashes - before).toBeGreaterThanOrEqual(steps + 3);
    expect(state.stats().hashes - before).toBeLessThanOrEqual(steps + 3 + spare);
  });

  test('close waits for the work under way, and then everything says so', async (context) => {
    const state = await openStore(context, { backend, keepValues: true });
    state.put(a, one);
    const pending = Promise.all([state.commit(), state.get(a), state.prove(a)]);
    const view = state.view();
    await Promise.all([state.close(), state[Symbol.asyncDispose]()]);
    expect(await pending).toMatchObject([{ version: 1 }, one, { version: 1 }]);
    for (const call of [() => state.put(a, one), () => state.discard(), () => state.view(), () => view.put(a, one)]) {
      expect(call).toThrow(withCode('CLOSED'));
    }
    for (const result of [state.commit(), state.has(a), state.prove(a), state.proveRange(), state.rollback(1)]) {
      await expect(result).rejects.toEqual(withCode('CLOSED'));
    }
  });
});
