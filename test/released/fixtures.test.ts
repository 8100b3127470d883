// test/fixtures/release-0.1 was written by that release, through stores.mjs. It stands for what users have.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { inspect } from '../../dist/index.js';
import { MemoryStore } from '../replica/memory-bucket.js';
import { copyOf, filesOf, followOnce, publishOnce } from '../replica/support.js';
import { scratchDirectory } from '../support/scratch.js';
import { STORES } from './stores.mjs';
import { expectCarriesOn, expectWhole, modelsOf } from './support.js';

const FIXTURES = fileURLToPath(new URL('../fixtures/release-0.1', import.meta.url));

test.for([
  ['plain', { journalEvery: { versions: 1 } }],
  ['archived', { backend: 'js', threads: 2 }],
  ['stranded', {}],
  ['crashed', { snapshotEvery: { versions: 2 } }],
])('the %s store opens whole and carries on', ([name, options]) =>
  expectCarriesOn(name, copyOf(join(FIXTURES, name)), options),
);

test('the bucket is followed whole, and a standby carries it on for old followers and new', async () => {
  const [source, store] = [join(FIXTURES, 'archived'), new MemoryStore()];
  const { files } = await inspect(source);
  for (const [name, description] of Object.entries(JSON.parse(readFileSync(join(FIXTURES, 'bucket.json'), 'utf8')))) {
    const file = files.find(({ id }) => name.endsWith(id));
    store.put(name, description, file ? [readFileSync(join(source, file.name))] : []);
  }
  const [standby, oldFollower] = [scratchDirectory(), copyOf(source)];
  await followOnce(store, standby);
  expect(filesOf(standby)).toEqual(filesOf(source));
  await expectWhole(standby, modelsOf('archived'), STORES.archived.versions);
  expect((await publishOnce(store, standby, { takeOver: true })).files).toBe(0);
  await expectCarriesOn('archived', standby, { journalEvery: { versions: 2 } }, async () => {
    await publishOnce(store, standby);
    for (const mirror of [oldFollower, scratchDirectory()]) {
      await followOnce(store, mirror);
      expect(filesOf(mirror)).toEqual(filesOf(standby));
    }
  });
});
