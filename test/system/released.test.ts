// Beside release 0.1 itself, built from this repository's history.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { Pleiades } from '../../dist/index.js';
import { follow, publish } from '../../dist/replica.js';
import { STORES, writeStore } from '../released/stores.mjs';
import { expectCarriesOn, expectWhole } from '../released/support.js';
import { failure, filesOf } from '../replica/support.js';
import { remoteLibrary } from '../support/namespaces.js';
import { scratchDirectory } from '../support/scratch.js';
import { startServer } from './nats.js';

const COMMIT = 'fd0b700';
const isInHistory = spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`]).status === 0;
let checkout;
const entry = (name) => pathToFileURL(join(checkout, `dist/${name}.js`)).href;

beforeEach((context) => context.skip(!isInHistory, `this checkout has no git history with commit ${COMMIT}`));

beforeAll(async () => {
  if (!isInHistory) return;
  checkout = mkdtempSync(join(tmpdir(), 'aldbaran-released-'));
  const input = execFileSync('git', ['archive', COMMIT, 'src', 'package.json'], { maxBuffer: 2 ** 26 });
  execFileSync('tar', ['-x', '-C', checkout], { input });
  symlinkSync(resolve('node_modules'), join(checkout, 'node_modules'), 'junction');
  const source = join(checkout, 'src');
  const names = readdirSync(source, { recursive: true }).filter((name) => name.endsWith('.ts'));
  await build({
    entryPoints: names.map((name) => join(source, name)),
    outdir: join(checkout, 'dist'),
    target: 'node20',
  });
});

afterAll(() => checkout && rmSync(checkout, { recursive: true }));

test.for(Object.keys(STORES))('its %s store opens whole and carries on', async (name) => {
  const directory = join(scratchDirectory(), name);
  await writeStore(await import(entry('index')), name, directory);
  await expectCarriesOn(name, directory, { threads: 2 });
});

test('its bucket and its follower carry on, with no flag and no file sent again', async (context) => {
  const options = { nats: { servers: (await startServer(context)).url }, once: true, timeoutMs: 20_000 };
  const [directory, oldMirror, newMirror] = [0, 1, 2].map(scratchDirectory);
  const released = await import(entry('replica'));
  await writeStore(await import(entry('index')), 'archived', directory);
  await released.publish({ ...options, directory });
  await released.follow({ ...options, directory: oldMirror });
  expect((await follow({ ...options, directory: newMirror })).files).toBe(3);
  expect((await publish({ ...options, directory })).files).toBe(0);
  // Followers are upgraded first, but one that is not still understands the head.
  expect((await released.follow({ ...options, directory: oldMirror })).latest.version).toBe(12);
  await expectCarriesOn('archived', directory, { journalEvery: { versions: 1 } }, async (models, versions) => {
    await publish({ ...options, directory });
    for (const mirror of [oldMirror, newMirror]) {
      await follow({ ...options, directory: mirror });
      expect(filesOf(mirror)).toEqual(filesOf(directory));
    }
    await expectWhole(oldMirror, models, versions);
  });
});

test('its writer and ours keep each other out', async () => {
  const directory = scratchDirectory();
  const released = remoteLibrary(directory, { library: entry('index') });
  const state = await Pleiades.open({ directory, threads: 1 });
  expect(await released.open({ backend: 'js' })).toMatchObject(failure('LOCKED'));
  await state.close();
  expect(await released.open({ backend: 'js' })).toEqual({ value: 0 });
  await expect(Pleiades.open({ directory, threads: 1 })).rejects.toMatchObject(failure('LOCKED'));
});
