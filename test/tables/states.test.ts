// Tables beside views, savepoints, rollback, restarts, history, witnesses and replays.
import { describe, expect, onTestFinished, test } from 'vitest';
import { applyWitness, Hyades, Producer, tableKey, verifyScan } from '../../dist/index.js';
import { hex, seededRandom, stage, unhex } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, openStore } from '../support/stores.js';
import { scaled } from '../support/tier.js';
import { NaiveState, pairsOf, scanOf } from './naive.js';
import { KEY_KINDS, numberedRows, randomBlock, randomRange, write, writesOf } from './support.js';

const hash = 'sha256';
const KINDS = { a: KEY_KINDS.long, ab: KEY_KINDS.tiny };
const NAMES = Object.keys(KINDS);

function someWrites(random, rowsOf, size) {
  const name = NAMES[random(2)];
  const block = randomBlock(random, name, KINDS[name], [...rowsOf(name).keys()].sort(), size);
  return random(3) === 0 ? [...block, [undefined, hex(random.bytes(1)), '01']] : block;
}

function expectScan(random, reader, rowsOf) {
  const name = NAMES[random(2)];
  const range = randomRange(random, KINDS[name]);
  expect(pairsOf(reader.table(name).scan(range))).toEqual(scanOf(rowsOf(name), range));
}

async function expectProof(random, reader, naive) {
  const name = NAMES[random(2)];
  const range = { ...randomRange(random, KINDS[name]), limit: random(20) };
  const { root, proof } = await reader.table(name).proveScan(range);
  expect(hex(root)).toBe(naive.root());
  const { entries, complete } = verifyScan(root, name, range, proof, { hash });
  expect(pairsOf(entries)).toEqual(scanOf(naive.rows(name), range));
  expect(complete).toBe(scanOf(naive.rows(name), { ...range, limit: undefined }).length <= range.limit);
}

const blocksOf = (node) => (node ? [...blocksOf(node.parent), ...node.block] : []);
const isOn = (node, below) => node.parent !== undefined && (node.parent === below || isOn(node.parent, below));

/** Works a tree of views at random, and where it can commits some. `states` are the naive ones, by version. */
async function workViews(random, base, states, steps, canCommit) {
  let views = [];
  const naiveOf = (node) => (node ? naiveOf(node.parent).after(versionOf(node), node.block) : states.at(-1));
  const versionOf = (node) => (node ? versionOf(node.parent) + 1 : states.length - 1);
  for (let step = 0; step < steps; step++) {
    const node = views[random(2) ? views.length - 1 : random(views.length + 1)];
    const rowsOf = (name) => states.at(-1).rowsAfter(name, blocksOf(node));
    const noteChange = () => (views = views.filter((other) => !isOn(other, node)));
    const action = node ? random(16) : 0;
    if (action < 2) views.push({ view: (node?.view ?? base).view(), parent: node, block: [], marks: [] });
    else if (action < 6) {
      const writes = someWrites(random, rowsOf, 200);
      if (action === 5 && canCommit) node.view.writeShared(write(new Producer(), writes).seal());
      else write(node.view, writes);
      node.block.push(...writes);
      if (writes.length > 0) noteChange();
    } else if (action < 9) expectScan(random, node.view, rowsOf);
    else if (action === 9) node.marks.push([node.view.savepoint(), node.block.length]);
    else if (action === 10 && node.marks.length > 0) {
      const [mark, length] = node.marks[random(node.marks.length)];
      node.view.revertTo(mark);
      node.marks = node.marks.filter(([, other]) => other <= length);
      if (node.block.splice(length).length > 0) noteChange();
    } else if (action === 11) expect(hex(await node.view.root())).toBe(naiveOf(node).root());
    else if (action === 12) await expectProof(random, node.view, naiveOf(node));
    else if (action === 13) {
      const name = NAMES[random(2)];
      const range = { ...randomRange(random, KINDS[name]), limit: random(60) };
      const deletes = scanOf(rowsOf(name), range).map(([key]) => [name, key]);
      node.view.table(name).clear(range);
      node.block.push(...deletes);
      if (deletes.length > 0) noteChange();
    } else if (action === 14) {
      const block = { version: versionOf(node), writes: node.view.writes() };
      const root = applyWitness(unhex(naiveOf(node.parent).root()), await node.view.witness(), block, { hash });
      expect(hex(root)).toBe(naiveOf(node).root());
    } else if (action === 15 && canCommit) {
      const next = views.filter((other) => other === node || isOn(node, other)).map(naiveOf);
      const committed = node.view.commit();
      states.push(...next);
      views = views.filter((other) => isOn(other, node));
      for (const other of views) if (other.parent === node) other.parent = undefined;
      expectScan(random, base, (name) => states.at(-1).rows(name));
      expect(hex((await committed).root)).toBe(states.at(-1).root());
    }
  }
  for (const { view } of views) view.discard();
}

function writeEachPacked(target, writes) {
  for (const { key, value } of writes) {
    const values = value ?? new Uint8Array(0);
    const deletes = Uint8Array.of(Number(!value));
    target.writePacked({ keys: key, keySize: key.length, values, valueSize: values.length, deletes });
  }
}

/** The batch is passed on field by field, as a program may do. */
const throughProducer = (way) => (target, writes) => {
  const producer = new Producer();
  way(producer, writes);
  const { writes: count, buffers, generations } = producer.seal();
  target.writeShared({ writes: count, buffers, generations });
};

const isNoPage = ({ key }) => key[10] !== 1;

describe.each(BACKENDS)('%s', (backend) => {
  test.for([true, false])('views, rollback, restarts and the past, with keepValues %s', async (keepValues, context) => {
    for (let seed = 0; seed < scaled(1, 3); seed++) {
      const random = seededRandom(4 * seed + 2 * BACKENDS.indexOf(backend) + Number(keepValues));
      const directory = scratchDirectory();
      const options = { backend, hash, keepValues, directory, journalEvery: { versions: 1 } };
      let state = await openStore(context, options);
      const states = [new NaiveState(hash)];
      for (let round = 0; round < scaled(2, 6); round++) {
        for (const name of NAMES) {
          const block = Array.from({ length: 150 }, () => [name, KINDS[name](random), '01']);
          states.push(states.at(-1).after(states.length, block));
          expect(hex((await write(state, block).commit()).root)).toBe(states.at(-1).root());
        }
        await workViews(random, state, states, scaled(40, 80), true);
        if (round % 2 === 0) {
          await state.close();
          state = await openStore(context, options);
        } else {
          states.length -= 1 + random(2);
          await state.rollback(states.length - 1);
        }
        await expectProof(random, state, states.at(-1));
      }
      await state.flush();
      const history = await Hyades.open({ directory });
      onTestFinished(() => history.close());
      for (let version = 1; version < states.length; version++) {
        const past = await history.at({ version });
        expectScan(random, past, (name) => states[version].rows(name));
        await expectProof(random, past, states[version]);
        if (version === states.length - 1) await workViews(random, past, states, scaled(25, 60), false);
      }
    }
  });

  test('any way of replaying a block gives its root, with its pages or without, even with no values', async (context) => {
    const random = seededRandom(5);
    const [source, ...copies] = await Promise.all(
      [true, true, false].map((keepValues) => openStore(context, { backend, keepValues, threads: 1 })),
    );
    const ways = [stage, writeEachPacked, throughProducer(stage), throughProducer(writeEachPacked)];
    let naive = new NaiveState();
    for (let version = 1; version <= 4 * ways.length; version++) {
      const block = someWrites(random, (name) => naive.rows(name), 400);
      naive = naive.after(version, block);
      const view = write(source.view(), block);
      const writes = view.writes().reverse();
      const { root } = await view.commit();
      for (const copy of copies) {
        const target = version & 1 ? copy : copy.view();
        ways[(version >> 2) % ways.length](target, version & 2 ? writes : writes.filter(isNoPage));
        expect((await target.commit()).root).toEqual(root);
      }
      expectScan(random, copies[0], (name) => naive.rows(name));
    }
    expect(hex(source.latest.root)).toBe(naive.root());
    expect(() => [...copies[1].table('a').scan()]).toThrow(expect.objectContaining({ code: 'VALUES_NOT_KEPT' }));
    for (const name of NAMES) for (const store of [source, copies[1]]) store.table(name).clear();
    expect((await copies[1].commit()).root).toEqual((await source.commit()).root);
  });

  test.for([true, false])('a pin keeps its tables, with keepValues %s', async (keepValues, context) => {
    const random = seededRandom(6);
    const state = await openStore(context, { backend, hash, keepValues, threads: 1 });
    const states = [new NaiveState(hash)];
    const pins = [];
    for (let version = 1; version <= 5; version++) {
      const block = someWrites(random, (name) => states.at(-1).rows(name), 300);
      states.push(states.at(-1).after(version, block));
      write(state, block).commit();
      pins.push(state.pin());
    }
    for (const pinned of await Promise.all(pins)) {
      const naive = states[pinned.version];
      const block = someWrites(random, (name) => naive.rows(name), 100);
      expect(hex(await write(pinned.view(), block).root())).toBe(naive.after(pinned.version + 1, block).root());
      if (keepValues) expectScan(random, pinned, (name) => naive.rows(name));
      if (keepValues) await expectProof(random, pinned, naive);
      const table = pinned.table('a');
      pinned.release();
      expect(() => table.scan()).toThrow(expect.objectContaining({ code: 'STALE_VIEW' }));
    }
  });

  test('a store without values rolls its tables back, as deep as it can', async (context) => {
    const random = seededRandom(2);
    const state = await openStore(context, { backend, hash, rollbackDepth: 3, threads: 1 });
    const states = [new NaiveState(hash)];
    for (const depth of [1, 3, 0, 2, 3]) {
      for (let i = 0; i < 4; i++) {
        const block = i === 2 ? [] : someWrites(random, (name) => states.at(-1).rows(name), 150);
        states.push(states.at(-1).after(states.length, block));
        expect(hex((await write(i % 2 ? state : state.view(), block).commit()).root)).toBe(states.at(-1).root());
      }
      await expect(state.rollback(0)).rejects.toMatchObject({ code: 'UNKNOWN_VERSION' });
      states.length -= depth;
      await state.rollback(states.length - 1);
    }
  });

  test('a block whose pages do not follow from its rows is refused, and changes nothing', async (context) => {
    const state = await openStore(context, { backend, keepValues: true });
    const before = await write(state, numberedRows('t', 300)).commit();
    const view = write(state.view(), [['t', '00000501', '01']]);
    const [row, page] = view.writes();
    const forgeries = [
      [page],
      [row, { key: page.key, value: page.value.subarray(4) }],
      [row, { key: page.key, value: undefined }],
      [row, page, { key: Uint8Array.of(...page.key, 1), value: page.value }],
      [{ key: page.key.subarray(0, 13), value: undefined }],
    ];
    for (const writes of forgeries) {
      const forged = state.view();
      const mark = forged.savepoint();
      stage(forged, writes);
      throughProducer(stage)(state, writes);
      await expect(forged.root()).rejects.toMatchObject({ code: 'TABLE_MISMATCH' });
      await expect(state.commit()).rejects.toMatchObject({ code: 'TABLE_MISMATCH' });
      state.discard();
      await expect(forged.commit()).rejects.toMatchObject({ code: 'TABLE_MISMATCH' });
      forged.revertTo(mark);
      expect(await forged.root()).toEqual(before.root);
    }
    stage(view, [page]);
    expect(writesOf(view).size).toBe(2);
    expect((await view.commit()).version).toBe(2);
  });

  test('a scan goes on after its last key while the table is written, reverted and committed', async (context) => {
    const random = seededRandom(9);
    const state = await openStore(context, { backend, keepValues: true });
    const key = () => hex(random.bytes(2));
    for (const reverse of [false, true]) {
      for (const isView of [true, false]) {
        state.table('t').clear();
        const block = Array.from({ length: 200 }, () => ['t', key(), '00']);
        await write(state, block).commit();
        const reader = isView ? state.view() : state;
        const rowsNow = () => new NaiveState().rowsAfter('t', block);
        let range = { reverse, limit: 1 };
        for (const entry of reader.table('t').scan({ reverse })) {
          expect(pairsOf([entry])).toEqual(scanOf(rowsNow(), range));
          range = { reverse, limit: 1, [reverse ? 'lt' : 'gt']: entry.key.slice() };
          entry.key.fill(0);
          if (random(4) > 0) continue;
          const ahead = scanOf(rowsNow(), { ...range, limit: 3 });
          const writes = [...ahead.map(([next]) => ['t', next, random(2) ? '01' : undefined]), ['t', key(), '02']];
          const mark = isView && reader.savepoint();
          write(reader, writes);
          if (!isView) await state.commit();
          if (isView && random(3) === 0) {
            reader.table('t').scan().next();
            reader.revertTo(mark);
          } else block.push(...writes);
        }
        expect(scanOf(rowsNow(), range)).toEqual([]);
      }
    }
  });

  test('a savepoint, or a revert that undoes nothing, keeps the views above a rooted one', async (context) => {
    const state = await openStore(context, { backend, keepValues: true });
    const view = write(state.view(), numberedRows('t', 100));
    const marks = [view.savepoint()];
    const child = write(view.view(), [['t', 'ff', '01']]);
    const root = await child.root();
    marks.unshift(view.savepoint());
    for (const mark of marks) view.revertTo(mark);
    expect((await child.commit()).root).toEqual(root);
  });
});

test("the store's clear covers its uncommitted rows, which its scans do not see", async (context) => {
  const state = await openStore(context, { keepValues: true });
  await write(state, [['t', '0101', '01']]).commit();
  write(state, [['t', '0102', '02']]).put(tableKey('t', unhex('02')), unhex('03'));
  state.table('t').clear({ prefix: unhex('01') });
  expect(pairsOf(state.table('t').scan())).toEqual([['0101', '01']]);
  await state.commit();
  expect(pairsOf(state.table('t').scan())).toEqual([['02', '03']]);
});

test('a scan ends with its view or its store, though it has read ahead', async (context) => {
  const state = await openStore(context, { keepValues: true });
  await write(state, numberedRows('t', 50)).commit();
  const view = state.view();
  const [ofView, ofStore] = [view, state].map((reader) => reader.table('t').scan({ limit: 10 }));
  ofView.next();
  ofStore.next();
  view.discard();
  expect(() => ofView.next()).toThrow(expect.objectContaining({ code: 'STALE_VIEW' }));
  await state.close();
  expect(() => ofStore.next()).toThrow(expect.objectContaining({ code: 'CLOSED' }));
});

test('a scan during a rollback is refused, and leaves nothing of the dropped version behind', async (context) => {
  const state = await openStore(context, { keepValues: true, directory: scratchDirectory() });
  await write(state, numberedRows('t', 5)).commit();
  await write(state, numberedRows('t', 500)).commit();
  const rolledBack = state.rollback(1);
  expect(() => [...state.table('t').scan()]).toThrow(expect.objectContaining({ code: 'BUSY' }));
  await rolledBack;
  expect([...state.table('t').scan()]).toHaveLength(5);
});

test("a producer reads and writes a view's table, through a handle that roots and writes do not end", async (context) => {
  const state = await openStore(context, { backend: 'native', hash, keepValues: true });
  const block = numberedRows('t', 100);
  const view = write(state.view(), block);
  const child = write(view.view(), [['t', 'aa', '01']]);
  const childRoot = await child.root();
  const producer = new Producer();
  producer.readFrom(view.share());
  view.writeShared(producer.seal());
  expect(await child.root()).toEqual(childRoot);
  write(view, [['t', '000001', 'ff']]);
  const table = producer.table('t');
  table.put(unhex('77'), table.getSync(unhex('000001')));
  table.delete(unhex('000002'));
  const mark = producer.savepoint();
  table.put(unhex('78'), unhex('01'));
  producer.revertTo(mark);
  expect(['77', '78', '000002', '000003'].map((key) => table.hasSync(unhex(key)))).toEqual([true, false, false, true]);
  view.writeShared(producer.seal());
  const naive = new NaiveState(hash).after(1, [
    ...block,
    ['t', '000001', 'ff'],
    ['t', '77', '000001'],
    ['t', '000002'],
  ]);
  expect(pairsOf(view.table('t').scan())).toEqual(scanOf(naive.rows('t')));
  expect(hex((await view.commit()).root)).toBe(naive.root());
});
