import { createHash } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { Hyades, inspect } from '../../dist/index.js';
import { followFrom } from '../../dist/service/replica/follower.js';
import { publishTo } from '../../dist/service/replica/publisher.js';
import { Model, randomWrites, seededRandom, stage, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { MemoryStore } from './memory-bucket.js';

const KEY_COUNT = 12;

/** A store on disk, with the model of each of its versions. */
export async function openWriter(context, { seed = 1, directory = scratchDirectory(), models, ...options } = {}) {
  const state = await openStore(context, { directory, threads: 1, ...options });
  const random = seededRandom(seed);
  const writer = {
    directory,
    state,
    models: models?.slice(0, state.latest.version + 1) ?? [new Model(options.hash)],
    async commit(count = 1) {
      for (let i = 0; i < count; i++) {
        const writes = randomWrites(random, 6, KEY_COUNT);
        stage(state, writes);
        const { version } = await state.commit();
        writer.models[version] = writer.models[version - 1].clone().commit(version, writes);
      }
      await (options.journalEvery ? state.flush() : state.snapshot());
      return writer;
    },
    async rollback(version) {
      await state.rollback(version);
      writer.models.length = version + 1;
    },
  };
  return writer;
}

export const publishOnce = (store, directory, { onStep, ...options } = {}) =>
  publishTo(store.client(onStep), { directory, once: true, ...options });

export const followOnce = (store, directory, { onStep, ...options } = {}) =>
  followFrom(store.client(onStep), { directory, once: true, ...options });

export async function published(context, commits, options) {
  const writer = await (await openWriter(context, options)).commit(commits);
  const store = new MemoryStore();
  await publishOnce(store, writer.directory);
  const { files } = await inspect(writer.directory);
  return { writer, store, files, objects: files.map(({ id }) => store.objects.get(`aldbaran-${id}`)) };
}

export const eventually = (assertion) => vi.waitFor(assertion, { timeout: 60_000, interval: 10 });

/** Runs `work` until `stop` or the end of the test. */
export function inBackground(work) {
  const controller = new AbortController();
  const events = [];
  const ended = work({ once: false, pollMs: 2, signal: controller.signal, onEvent: (event) => events.push(event) });
  const settled = ended.catch(() => {});
  const stop = () => (controller.abort(), ended);
  onTestFinished(() => (controller.abort(), settled));
  return { events, ended, stop };
}

/** Each file's name and the hash of its bytes, but for those that are a directory's own. */
export function filesOf(directory) {
  const names = readdirSync(directory, { recursive: true }).sort();
  const files = names.filter(
    (name) => !/\.(lock|timeline|archived|reached-\d+)$/.test(name) && statSync(join(directory, name)).isFile(),
  );
  const digest = (name) =>
    createHash('sha256')
      .update(readFileSync(join(directory, name)))
      .digest('hex');
  return Object.fromEntries(files.map((name) => [name, digest(name)]));
}

export function copyOf(directory) {
  const copy = scratchDirectory();
  cpSync(directory, copy, { recursive: true });
  return copy;
}

export async function expectedObjects(directory) {
  return [...(await inspect(directory)).files.map(({ id }) => `aldbaran-${id}`), 'aldbaran-head'].sort();
}

/** The directory has the writer's bytes, and answers as the model does. */
export async function expectMirror(directory, writer) {
  expect(filesOf(directory)).toEqual(filesOf(writer.directory));
  const history = await Hyades.open({ directory });
  try {
    const versions = await history.versions();
    expect(versions.at(-1)).toBe(writer.models.length - 1);
    for (const version of versions) expect(await history.root(version)).toEqual(writer.models[version].root());
    for (let i = 0; i < KEY_COUNT; i++) {
      expect(await history.get(utf8(`key-${i}`))).toEqual(writer.models.at(-1).get(utf8(`key-${i}`)));
    }
  } finally {
    await history.close();
  }
}

export const failure = (code, message = '') => ({ code, message: expect.stringMatching(message) });
