// Views as an execution engine uses them: savepoints, and stacks whose roots are asked for as they grow.
import { describe, expect, test } from 'vitest';
import { tableHash } from '../../dist/writes/table-hash.js';
import { WriteIndex } from '../../dist/writes/write-index.js';
import { WriteLog } from '../../dist/writes/write-log.js';
import { hex, Model, randomWrites, seededRandom, stage, utf8 } from '../support/model.js';
import { BACKENDS, openStore, packedBlock, unpack } from '../support/stores.js';
import { scaled } from '../support/tier.js';

const [a, b, one, two] = ['a', 'b', '1', '2'].map(utf8);
const withCode = (code, message = /./) => expect.objectContaining({ code, message: expect.stringMatching(message) });

test('an index finds the last write through growth and reverts', () => {
  const random = seededRandom(1);
  const log = new WriteLog();
  const index = new WriteIndex(log);
  const writes = [];
  const marks = [];
  for (let step = 0; step < 400; step++) {
    if (random(3) === 0) marks.push({ mark: index.savepoint(log), count: writes.length });
    for (const write of randomWrites(random, random(4) ? random(4) : random(200), 300)) {
      log.write(write.key, write.value);
      writes.push(write);
    }
    if (marks.length > 0 && random(4) === 0) {
      marks.length = Math.max(1, marks.length - random(3));
      expect(index.revertTo(log, marks.at(-1).mark)).toBe(writes.length > marks.at(-1).count);
      writes.length = marks.at(-1).count;
    }
    if (random(2)) continue;
    const last = new Map(writes.map(({ key, value }) => [hex(key), value ? hex(value) : null]));
    const keys = Array.from({ length: 40 }, () => utf8(`key-${random(300)}`));
    const found = keys.map((key) => {
      const row = index.find(key, tableHash(key, 0, key.length));
      return row && (row.valueLength < 0 ? null : hex(row.value()));
    });
    expect(found).toEqual(keys.map((key) => last.get(hex(key))));
  }
  expect([...log.rows()].map(({ key }) => hex(key))).toEqual(writes.map(({ key }) => hex(key)));
});

test('an index that takes over the memory of another finds none of its writes', () => {
  const valueIn = (index, name) => index.find(utf8(name), tableHash(utf8(name), 0, utf8(name).length))?.value();
  const indexes = [9000, 3000, 20_000, 2500].map((count, block) => {
    const log = new WriteLog();
    for (let n = 0; n < count; n++) log.write(utf8(`${n}`), Uint8Array.of(block));
    const index = new WriteIndex(log);
    for (let n = 0; n < 21_000; n += 97)
      expect(valueIn(index, `${n}`)).toEqual(n < count ? Uint8Array.of(block) : undefined);
    index.release();
    return index;
  });
  expect(indexes.map((index) => valueIn(index, '7')[0])).toEqual([0, 1, 2, 3]);
});

describe.for(BACKENDS)('on the %s back end', (backend) => {
  test('reverted writes leave no trace in reads, roots or the commit', async (context) => {
    const state = await openStore(context, { backend, keepValues: true, hash: 'sha256' });
    const random = seededRandom(2);
    const first = packedBlock(random, 100, 120);
    state.writePacked(first);
    await state.commit();
    const keys = Array.from({ length: 120 }, (_, n) => new Uint8Array(Uint32Array.of(n).buffer));
    const view = state.view();
    const marks = [];
    let model = new Model('sha256').commit(1, unpack(first));
    for (let step = 0; step < 60; step++) {
      if (random(2)) marks.push({ mark: view.savepoint(), model });
      // The large blocks fill trays, so that savepoints come to lie within, between and before them.
      const block = packedBlock(random, step % 10 === 3 ? 9000 : random(6), 120, 3);
      if (random(2)) view.writePacked(block);
      else stage(view, unpack(block));
      model = model.clone().commit(2, new Map(unpack(block).map((write) => [hex(write.key), write])).values());
      if (random(4) === 0) expect(await view.root()).toEqual(model.root());
      if (marks.length > 0 && random(3) === 0) {
        marks.length = Math.max(1, marks.length - random(3));
        view.revertTo(marks.at(-1).mark);
        ({ model } = marks.at(-1));
      }
      if (random(2)) expect(keys.map((key) => view.getSync(key))).toEqual(keys.map((key) => model.get(key)));
    }
    const commit = view.commit();
    expect(keys.map((key) => state.getSync(key))).toEqual(keys.map((key) => model.get(key)));
    expect((await commit).root).toEqual(model.root());
  });

  test('a savepoint serves its own view, until one before it is reverted to', async (context) => {
    const state = await openStore(context, { backend, keepValues: true });
    const [view, other] = [state.view(), state.view()];
    const outer = view.savepoint();
    view.put(a, one);
    const inner = view.savepoint();
    const child = view.view();
    view.revertTo(inner);
    expect(child.getSync(a)).toEqual(one);
    view.revertTo(outer);
    expect(() => child.getSync(a)).toThrow(withCode('STALE_VIEW', /written to/));
    view.put(b, two);
    view.savepoint();
    other.savepoint();
    expect(() => view.revertTo(inner)).toThrow(withCode('INVALID_ARGUMENT', /undone/));
    expect(() => other.revertTo(outer)).toThrow(withCode('INVALID_ARGUMENT', /another view/));
    for (const bad of [undefined, 0, {}]) expect(() => view.revertTo(bad)).toThrow(/what savepoint\(\) returned/);
    expect([view.hasSync(a), view.hasSync(b)]).toEqual([false, true]);
    view.revertTo(outer);
    expect((await view.commit()).root).toEqual(new Uint8Array(32));
    expect(() => view.savepoint()).toThrow(withCode('STALE_VIEW'));
    expect(() => view.revertTo(outer)).toThrow(withCode('STALE_VIEW'));
  });

  test.for([6, scaled(500, 5000)])(
    'roots stay right as a stack over %i keys grows, forks and is committed',
    async (keyCount, context) => {
      const state = await openStore(context, { backend, hash: 'sha256', threads: 3 });
      const random = seededRandom(keyCount);
      const someWrites = () => randomWrites(random, random(3) ? random(5) : random(Math.min(keyCount, 300)), keyCount);
      const loaded = randomWrites(random, keyCount, keyCount);
      stage(state, loaded);
      let committed = { version: 1, model: new Model('sha256').commit(1, loaded) };
      void state.commit();
      let stack = [];
      const stateAt = (height) =>
        stack.slice(0, height + 1).reduce(
          ({ version, model }, block) => {
            const next = block.version ?? version + 1;
            return { version: next, model: model.commit(next, block.writes) };
          },
          { ...committed, model: committed.model.clone() },
        );
      const checks = [];
      for (let step = 0; step < (keyCount > 100 ? 60 : 400); step++) {
        const action = stack.length === 0 ? 0 : random(10);
        const height = random(stack.length || 1);
        if (action < 5) {
          if (action === 4) stack = stack.slice(0, Math.max(1, stack.length - 1));
          stack.push({ view: (stack.at(-1)?.view ?? state).view(), writes: someWrites() });
          stage(stack.at(-1).view, stack.at(-1).writes);
        } else if (action === 5) {
          const writes = someWrites();
          stage(stack.at(-1).view, writes);
          stack.at(-1).writes.push(...writes);
        } else if (action === 6 && stack.slice(height + 1).every(({ version }) => version === undefined)) {
          stack[height].version = stateAt(height).version + random(3);
          void stack[height].view.root({ version: stack[height].version });
        } else if (action === 7) {
          const count = Math.min(1 + random(2), stack.length);
          committed = stateAt(count - 1);
          checks.push([stack[count - 1].view.commit().then(({ root }) => root), committed.model]);
          stack = stack.slice(count);
        } else checks.push([stack[height].view.root(), stateAt(height).model]);
        if (stack.length > 0 && random(3) === 0)
          checks.push([stack.at(-1).view.root(), stateAt(stack.length - 1).model]);
        if (random(4) === 0) await checks.at(-1)?.[0];
      }
      for (const [root, model] of checks) expect(hex(await root)).toBe(hex(model.root()));
    },
  );

  test('a root on known views hashes only what its own writes change', async (context) => {
    const state = await openStore(context, { backend, hash: 'sha256' });
    const random = seededRandom(3);
    const hashesOf = async (view) => {
      // Between commits, the count moves by the calling thread's hashes: those of the top, for each partition changed.
      const before = state.stats().hashes;
      await view.root();
      return state.stats().hashes - before;
    };
    const grow = (below) => {
      const view = below.view();
      view.writePacked(packedBlock(random, 20, 2 ** 30));
      return view;
    };
    state.writePacked(packedBlock(random, 3000, 2 ** 30));
    await state.commit();
    const stack = [grow(state)];
    const onStore = await hashesOf(stack[0]);
    while (stack.length < 64) await stack[stack.push(grow(stack.at(-1))) - 1].root();
    expect(await hashesOf(grow(stack.at(-1)))).toBeLessThan(1.5 * onStore);
    await stack[9].commit();
    const top = grow(stack.at(-1));
    expect(await hashesOf(top)).toBeLessThan(1.5 * onStore);
    expect(await hashesOf(top)).toBe(0);
    expect(await top.root()).toEqual((await top.commit()).root);
  });
});

test('a view too large to keep its nodes at once keeps them for its first child', async (context) => {
  const state = await openStore(context, { backend: 'native' });
  const random = seededRandom(4);
  const parent = state.view();
  parent.writePacked(packedBlock(random, 70_000, 60_000));
  const roots = [await parent.root()];
  const child = parent.view();
  child.writePacked(packedBlock(random, 500, 60_000, 2));
  roots.push(await child.root());
  expect([(await parent.commit()).root, (await child.commit()).root]).toEqual(roots);
});
