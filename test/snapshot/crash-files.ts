// File layers that misbehave: one that fails a chosen step, and one that knows what a power cut could leave.
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { unsyncedFiles } from './support.js';

/** Calls `before(step, ...arguments)` ahead of each step, and `after` behind it. */
export function watchedFiles({ before = () => {}, after = () => {} }) {
  const watch =
    (step, run, ...bound) =>
    async (...args) => {
      await before(step, ...bound, ...args);
      const result = await run(...args);
      after(step, ...bound, ...args);
      return result;
    };
  const layer = Object.fromEntries(Object.entries(unsyncedFiles).map(([step, run]) => [step, watch(step, run)]));
  const create = async (path) => {
    const file = await layer.create(path);
    return { ...file, write: watch('write', file.write, path), sync: watch('sync', file.sync, path) };
  };
  return { ...layer, create };
}

/** Once armed, fails the step with the given number, and with `isLasting` all writes after it too. */
export function failingFiles(code, { isLasting = false, only = undefined } = {}) {
  const control = { countdown: Infinity, hasFailed: false };
  control.files = watchedFiles({
    before(step) {
      if (only && !only.includes(step)) return;
      if (control.countdown-- !== 0 && !(isLasting && control.hasFailed && step === 'write')) return;
      control.hasFailed = true;
      throw Object.assign(new Error(`${code}: injected, ${step}`), { code });
    },
  });
  return control;
}

const FOLDER = 'folder';

function withWrite(bytes, { position, data }) {
  const grown = Buffer.alloc(Math.max(bytes.length, position + data.length));
  grown.set(bytes);
  grown.set(data, position);
  return grown;
}

/**
 * Written bytes last once their file is synced, and names once their folder is. Until then each may be lost, in any
 * order, and a write may be torn. Only a rename is atomic.
 */
export class PowerCuts {
  /** Path to FOLDER or to { bytes, unsynced }. */
  #durable = new Map();
  #live = new Map();
  #unsyncedNames = [];

  /** `onStep` is called after each step, to take images. */
  constructor(directory, onStep) {
    this.directory = directory;
    for (const name of readdirSync(directory, { recursive: true })) {
      const path = join(directory, name);
      const node = statSync(path).isFile() ? { bytes: readFileSync(path), unsynced: [] } : FOLDER;
      this.#durable.set(path, node);
      this.#live.set(path, node);
    }
    this.files = watchedFiles({
      after: (step, ...args) => {
        this.#note(step, ...args);
        onStep(step);
      },
    });
  }

  #name(...changes) {
    for (const [path, node] of changes) this.#live.set(path, node);
    this.#unsyncedNames.push({ folder: dirname(changes[0][0]), changes });
  }

  #note(step, path, ...args) {
    const node = this.#live.get(path);
    if (step === 'create') this.#name([path, { bytes: Buffer.alloc(0), unsynced: [] }]);
    else if (step === 'write') node.unsynced.push({ data: Buffer.concat(args[0]), position: args[1] });
    else if (step === 'sync') node.bytes = node.unsynced.splice(0).reduce(withWrite, node.bytes);
    else if (step === 'link') this.#name([args[0], node]);
    else if (step === 'rename') this.#name([args[0], node], [path, undefined]);
    else if (step === 'makeDirectory') this.#name([path, FOLDER]);
    else if (step === 'syncDirectory') {
      const synced = this.#unsyncedNames.filter(({ folder }) => folder === path);
      this.#unsyncedNames = this.#unsyncedNames.filter(({ folder }) => folder !== path);
      for (const change of synced.flatMap(({ changes }) => changes)) this.#durable.set(...change);
    } else if (!statSync(path, { throwIfNoEntry: false })) this.#name([path, undefined]);
  }

  /** What the disk could hold now: each unsynced change survives if `survives()` says so. */
  image(survives, random) {
    const nodes = new Map(this.#durable);
    for (const { changes } of this.#unsyncedNames) if (survives()) for (const change of changes) nodes.set(...change);
    const isReachable = (path) => path === this.directory || (nodes.get(path) && isReachable(dirname(path)));
    const tear = ({ data, position }) => ({
      position,
      data: survives() ? data : data.subarray(0, random(data.length + 1)),
    });
    const contentOf = ({ bytes, unsynced }) => unsynced.filter(survives).map(tear).reduce(withWrite, bytes);
    const paths = [...nodes.keys()].filter(isReachable).sort();
    return paths.map((path) => [
      relative(this.directory, path),
      nodes.get(path) === FOLDER ? undefined : contentOf(nodes.get(path)),
    ]);
  }
}

export function writeImage(image, directory) {
  for (const [name, bytes] of image) {
    if (bytes) writeFileSync(join(directory, name), bytes);
    else mkdirSync(join(directory, name));
  }
  return directory;
}
