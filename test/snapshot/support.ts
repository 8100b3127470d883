// A store and its model, side by side.
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { Hyades, verifyExclusion, verifyInclusion } from '../../dist/index.js';
import { openWithFiles } from '../../dist/pleiades/pleiades.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { snapshotName } from '../../dist/snapshot/directory/names.js';
import { hex, Model, randomWrites, seededRandom, stage, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';

/** For tests that are not about durability, and would only wait for the disk. */
export const unsyncedFiles = {
  ...systemFiles,
  create: async (path) => ({ ...(await systemFiles.create(path)), sync: async () => {} }),
  syncDirectory: async () => {},
};

export const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);
export const keyOf = (index) => utf8(`key-${index}`);
export const snapshotPath = (directory, sequence) => join(directory, snapshotName(sequence));
export const coded = (code, text = '') => expect.objectContaining({ code, message: expect.stringContaining(text) });

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** Relative name to content, without the dot files, which are each directory's own. */
export function filesOf(directory) {
  const entries = readdirSync(directory, { recursive: true }).map((name) => join(directory, name));
  const paths = entries
    .filter((path) => !basename(path).startsWith('.') && statSync(path, { throwIfNoEntry: false })?.isFile())
    .sort();
  return new Map(paths.map((path) => [relative(directory, path), readFileSync(path)]));
}

export const listingOf = (directory) =>
  [...filesOf(directory)].map(([name, bytes]) => [name, bytes.toString('base64')]);

export function flipBit(path, position, bit = 0) {
  const bytes = readFileSync(path);
  bytes[(position + bytes.length) % bytes.length] ^= 1 << bit;
  writeFileSync(path, bytes);
}

export async function openHistory(directory, options = {}) {
  const history = await Hyades.open({ directory, ...options });
  onTestFinished(() => history.close());
  return history;
}

/** The library's process warnings, from now until the test ends. */
export function warningsOf() {
  const warnings = [];
  const note = (warning) => warning.name === 'AldbaranWarning' && warnings.push(warning);
  process.on('warning', note);
  onTestFinished(() => void process.off('warning', note));
  return warnings;
}

export class Recording {
  /** Version to the model after it, and to its writes. */
  models = new Map();
  writes = new Map();

  static async open({ seed = 1, files = unsyncedFiles, keyCount = 40, ...options } = {}) {
    const recording = Object.assign(new Recording(), { random: seededRandom(seed), files, keyCount });
    recording.options = { threads: 1, ...options, directory: options.directory ?? scratchDirectory() };
    recording.directory = recording.options.directory;
    await recording.reopen();
    onTestFinished(() => recording.state.close().catch(() => {}));
    return recording;
  }

  async reopen() {
    await this.state?.close();
    this.state = await openWithFiles(this.options, this.files);
  }

  get newest() {
    return [...this.models.keys()].at(-1);
  }

  commit(writes = randomWrites(this.random, this.random(12), this.keyCount), version = (this.newest ?? 0) + 1) {
    const model = this.models.get(this.newest)?.clone() ?? new Model(this.options.hash);
    this.models.set(version, model.commit(version, writes));
    this.writes.set(version, writes);
    stage(this.state, writes);
    return this.state.commit({ version });
  }

  /** Commits random blocks and makes them durable. */
  async grow(count) {
    for (let i = 0; i < count; i++) await this.commit();
    await this.state.snapshot();
    return this;
  }

  async rollback(version) {
    await this.state.rollback(version);
    this.models = new Map([...this.models].filter(([kept]) => kept <= version));
  }

  /** What `keyHistory` should yield. */
  writesTo(key, from = 0, to = Infinity) {
    const found = [];
    let previous;
    for (const [version, model] of this.models) {
      const isWritten = model.leaf(key) ? model.leaf(key).version === version : previous?.leaf(key);
      if (isWritten && version >= from && version <= to) found.push({ version, value: model.get(key) });
      previous = model;
    }
    return found;
  }
}

/** The model hashes its whole tree each time it is asked. */
const roots = new WeakMap();

const spell = ({ key, value, version }) => `${hex(key)} ${hex(value)} ${version}`;

/** The history holds exactly these versions, each with the model's root, entries and provable keys. */
export async function expectVersions(history, models, versions = [...models.keys()]) {
  expect(await history.versions()).toEqual(versions);
  for (const version of versions) {
    const model = models.get(version);
    const root = roots.get(model) ?? model.root();
    roots.set(model, root);
    expect(hex(await history.root(version)), `root ${version}`).toBe(hex(root));
    expect((await collect(history.entries({ version }))).map(spell), `entries ${version}`).toEqual(
      model.sorted().map(spell),
    );
    for (const key of [keyOf(version % 40), keyOf(-1)]) {
      const { proof } = await history.prove(key, { version });
      const [value, options] = [model.get(key), { hash: model.hash }];
      expect(
        value ? verifyInclusion(root, key, value, proof, options) : verifyExclusion(root, key, proof, options),
      ).toBe(true);
    }
  }
}

/** What a follower does, with a directory in the place of the object store. */
export async function catchUp(mirror, source, files) {
  const missing = mirror.missing(files);
  for (const { name, id, lastSequence } of missing)
    await mirror.install([readFileSync(join(source, name))], id, lastSequence);
  await mirror.truncate(files.at(-1)?.lastSequence ?? 0);
  return missing.length;
}
