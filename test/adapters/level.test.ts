// What abstract-level's own suite, in test/slow/level-suite.test.ts, cannot know of: roots, commits and durability.
import { cpSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { Hyades, tableKey, verifyExclusion, verifyInclusion } from '../../dist/index.js';
import { AldbaranLevel } from '../../dist/level.js';
import { seededRandom, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, HAS_ADDON, openStore, skipWithoutAddon } from '../support/stores.js';
import { scaled } from '../support/tier.js';

const coded = (code) => expect.objectContaining({ code });

function openLevel(options = {}, directory = scratchDirectory()) {
  const db = new AldbaranLevel(directory, { threads: 1, backend: HAS_ADDON ? 'native' : 'js', ...options });
  onTestFinished(() => db.close());
  return db;
}

test('each write is one commit, with the root that a table has for it', async (context) => {
  const [db, store] = [openLevel(), await openStore(context, { keepValues: true })];
  const table = store.table('level');
  expect(db.latest).toBeUndefined();
  for (const [write, mirror] of [
    [() => db.put('a', '1'), () => table.put(utf8('a'), utf8('1'))],
    [
      () => db.batch().put('b', '').put('c', '3').del('a').write(),
      () => (table.put(utf8('b'), utf8('')), table.put(utf8('c'), utf8('3')), table.delete(utf8('a'))),
    ],
    [() => db.sublevel('s').put('d', '4'), () => table.put(utf8('!s!d'), utf8('4'))],
    [() => db.del('c'), () => table.delete(utf8('c'))],
    [() => db.clear({ lt: 'b' }), () => table.delete(utf8('!s!d'))],
  ]) {
    await write();
    mirror();
    expect(db.latest).toEqual(await store.commit());
  }
  const [present, absent] = [await db.prove('b'), await db.prove('61', { keyEncoding: 'hex' })];
  expect(verifyInclusion(db.latest.root, tableKey('level', utf8('b')), utf8(''), present.proof)).toBe(true);
  expect(verifyExclusion(db.latest.root, tableKey('level', utf8('a')), absent.proof)).toBe(true);

  await db.close();
  await db.open();
  expect(db.latest).toEqual(store.latest);
  const history = await Hyades.open({ directory: db.location });
  onTestFinished(() => history.close());
  expect(await (await history.at({ version: 1 })).table('level').get(utf8('a'))).toEqual(utf8('1'));
});

const LIVES = BACKENDS.flatMap((backend) => scaled([1], [1, 2, 3, 4]).map((seed) => [backend, seed]));

test.for(LIVES)(
  'iterators and snapshots keep their state among writes, on %s with seed %i',
  async ([backend, seed], context) => {
    if (backend === 'native') skipWithoutAddon(context);
    const db = openLevel({ backend, sync: false, keepValues: seed % 2 === 1 });
    await db.open();
    const random = seededRandom(seed);
    const someKey = () => `k${random(300)}`;
    const model = new Map();
    const readers = [];
    for (let step = 0; step < scaled(20, 60); step++) {
      const snapshot = random(2) ? db.snapshot() : undefined;
      const [reverse, [gte, lt]] = [random(2) === 1, [someKey(), someKey()].sort()];
      const range = [...model]
        .filter(([key]) => key >= gte && key < lt)
        .sort(([a], [b]) => (a < b === reverse ? 1 : -1));
      const iterator = db.iterator({ gte, lt, reverse, snapshot });
      readers.push({ iterator, snapshot, state: new Map(model), range, left: range, reverse, gte, lt });

      // None is awaited before the next is called, so they must keep their order by themselves.
      const writes = Array.from({ length: 1 + random(3) }, () => {
        const operations = Array.from({ length: 1 + random(20) }, () => ({
          type: random(4) ? 'put' : 'del',
          key: someKey(),
          value: `${random(1000)}`,
        }));
        for (const { type, key, value } of operations) model[type === 'put' ? 'set' : 'delete'](key, value);
        return db.batch(operations);
      });
      for (const reader of readers) {
        const [key, size] = [someKey(), 1 + random(4)];
        if (reader.snapshot) expect(db.getSync(key, { snapshot: reader.snapshot })).toBe(reader.state.get(key));
        if (random(4) === 0) {
          reader.iterator.seek(key);
          const isInside = key >= reader.gte && key < reader.lt;
          reader.left = reader.range.filter(([other]) => isInside && (reader.reverse ? other <= key : other >= key));
        }
        expect(await reader.iterator.nextv(size)).toEqual(reader.left.slice(0, size));
        reader.left = reader.left.slice(size);
      }
      await Promise.all(writes);
      if (readers.length > 4) {
        const [closed] = readers.splice(random(5), 1);
        await closed.iterator.close();
        await closed.snapshot?.close();
      }
    }
    expect(new Map(await db.iterator().all())).toEqual(model);
  },
);

test('a write that has resolved survives a crash, unless it or the database says otherwise', async () => {
  const afterCrash = (db) => {
    const copy = scratchDirectory();
    cpSync(db.location, copy, { recursive: true });
    return openLevel({}, copy).keys().all();
  };
  const db = openLevel({ journalEvery: { ms: 600_000 } });
  await Promise.all(['a', 'b', 'c'].map((key) => db.put(key, '')));
  await db.put('d', '', { sync: false });
  expect(await afterCrash(db)).toEqual(['a', 'b', 'c']);
  await db.flush();
  expect(await afterCrash(db)).toEqual(['a', 'b', 'c', 'd']);
});

test('close waits for the writes that were called, and each has its own bytes', async () => {
  const db = openLevel({ valueEncoding: 'view' });
  await db.open();
  db.iterator();
  const value = Uint8Array.of(1);
  const writes = [db.put('a', value), db.put('b', value)];
  value.fill(9);
  await Promise.all([db.close(), ...writes]);
  await db.open();
  expect(await db.values().all()).toEqual([Uint8Array.of(1), Uint8Array.of(1)]);
});

test('a batch that is refused changes nothing, and bad options are named', async () => {
  const db = openLevel({ table: 'other', cacheSize: 8 });
  await db.open();
  await expect(db.batch().put('a', '1').put('b'.repeat(1025), '2').write()).rejects.toEqual(coded('TOO_LARGE'));
  await db.put('c', '3');
  expect([await db.keys().all(), db.latest.version]).toEqual([['c'], 1]);
  const other = openLevel();
  await other.open();
  expect(() => db.getSync('c', { snapshot: other.snapshot() })).toThrow(/snapshot\(\)/);

  expect(() => new AldbaranLevel()).toThrow(/directory/);
  await expect(openLevel({}, db.location).open()).rejects.toMatchObject({ cause: coded('LEVEL_LOCKED') });
  for (const [name, value] of Object.entries({ threads: 0, sync: 'yes', table: 7 })) {
    const cause = expect.objectContaining({ message: expect.stringContaining(name) });
    await expect(openLevel({ [name]: value }).open()).rejects.toMatchObject({ cause });
  }
});

test('reads go on in every step of a write that waits for a pin which nobody needs any more', async () => {
  const db = openLevel({ sync: false });
  await db.put('a', '1');
  const snapshot = db.snapshot();
  const writing = db.put('a', '2');
  void snapshot.close();
  const seen = new Set();
  for (let step = 0; !seen.has('2'); step++) {
    seen.add(db.getSync('a'));
    await (step % 50 === 49 ? new Promise(setImmediate) : undefined);
  }
  await writing;
  expect([...seen]).toEqual(['1', '2']);
});
