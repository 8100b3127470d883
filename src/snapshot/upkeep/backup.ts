// A copy of a store that is in use. No file of a chain ever changes, so a second name for each is a copy. The names are
// made under the layout lock, which keeps a compaction or a rollback from removing any meanwhile; commits need no lock.
import { createReadStream, existsSync, realpathSync } from 'node:fs';
import { link, readFile, rm } from 'node:fs/promises';
import { basename, dirname, join, sep } from 'node:path';
import { copyBytes } from '../../commitment/bits.js';
import { checkNoOptions } from '../../commitment/extras.js';
import { checkListener, checkOptions, checkSignal, describe } from '../../commitment/guards.js';
import { owned } from '../../commitment/owned.js';
import { AldbaranError, typeError } from '../../errors.js';
import type { Commit, Owned } from '../../results.js';
import { settleAll } from '../../runtime/promises.js';
import { Anchor } from '../directory/anchor.js';
import { systemFiles as files, writeSynced } from '../directory/file-layer.js';
import { makeFolder } from '../directory/locked-directory.js';
import { awaitLayoutLock, holding, takeLock } from '../directory/locks.js';
import {
  BACKING_UP,
  CHAIN_NAME,
  cutArchiveName,
  INCOMING,
  listFolder,
  resolveDirectory,
  snapshotName,
  SNAPSHOTS,
  temporaryPath,
  TIMELINE,
} from '../directory/names.js';
import { updateSentinels } from '../directory/sentinels.js';
import { statIfPresent } from '../directory/watch.js';
import { asStoreError, missingFile } from '../format/faults.js';
import { lastCommit } from '../format/record.js';
import { Chain } from '../reader/chain.js';
import type { ProgressListener } from './merge.js';

/** For `backup`. */
export interface BackupOptions {
  /** Copies the bytes even where hard links would do, so that damage to a file does not reach its backup. */
  copy?: boolean;
  /** Counts files. */
  onProgress?: ProgressListener;
  signal?: AbortSignal;
}

const FILES_IN_FLIGHT = 16;
const COPY_BYTES = 2 ** 20;

interface Item {
  path: string;
  /** In the target. */
  name: string;
}

/** As a reader sees them, so a rollback or a compaction that a crash cut short arrives finished. */
function listChain(directory: string): { items: Item[]; latest: Commit } {
  const chain = Chain.open(directory);
  try {
    const { catalog } = chain;
    const head = chain.attempt(() => catalog.head());
    const { archive, through, newest } = catalog;
    if (!head)
      throw new AldbaranError('UNKNOWN_VERSION', `${directory} holds no version yet, so there is nothing to back up`);
    const items: Item[] = [];
    if (archive)
      items.push({
        path: catalog.pathOf(through),
        name: archive.isCut ? cutArchiveName(archive.name, through) : archive.name,
      });
    for (let sequence = through + 1; sequence <= newest; sequence++)
      items.push({ path: catalog.pathOf(sequence), name: snapshotName(sequence) });
    const { version, root } = lastCommit(head);
    return { items, latest: { version, root: copyBytes(root) } };
  } finally {
    chain.close();
  }
}

/** False if the two cannot share a file: they are on two file systems, or there are no links or no right to them. */
async function tryLink(from: string, to: string): Promise<boolean> {
  try {
    await link(from, to);
    return true;
  } catch {
    // Any other cause stops the copy too, which then reports it.
    return false;
  }
}

class Backup {
  readonly #directory: string;
  readonly #target: string;
  readonly #options: BackupOptions;
  /** Second names within the store, which keep the bytes while they are copied without the lock. */
  readonly #held: Item[] = [];
  #done = 0;
  #total = 0;

  constructor(directory: string, target: string, options: BackupOptions) {
    this.#directory = directory;
    this.#target = target;
    this.#options = options;
  }

  async run(): Promise<Commit> {
    const target = this.#target;
    await makeFolder(files, join(target, BACKING_UP));
    try {
      await this.#clear();
      const latest = await holding(awaitLayoutLock(this.#directory, this.#options.signal), () => this.#gather());
      await this.#forEach(this.#held, (item) => this.#copy(item));
      for (const name of listFolder(join(target, SNAPSHOTS))) {
        if (!name.startsWith('.')) await files.syncDirectory(join(target, SNAPSHOTS, name));
      }
      for (const folder of [SNAPSHOTS, '.']) await files.syncDirectory(join(target, folder));
      await files.removeDirectory(join(target, BACKING_UP));
      await updateSentinels(target, files);
      await files.syncDirectory(target);
      return latest;
    } catch (error) {
      if (existsSync(join(target, BACKING_UP))) await this.#clear().catch(() => undefined);
      throw error;
    } finally {
      for (const { path } of this.#held) await files.remove(path);
    }
  }

  /** Removes what an unfinished backup has put in the target, but for its mark. */
  async #clear(): Promise<void> {
    for (const name of listFolder(this.#target).filter(isOfStore))
      await rm(join(this.#target, name), { recursive: true });
  }

  async #gather(): Promise<Commit> {
    const [directory, target] = [this.#directory, this.#target];
    const anchor = new Anchor(directory);
    try {
      const { items, latest } = listChain(directory);
      this.#total = items.length;
      for (const folder of new Set([SNAPSHOTS, INCOMING, ...items.map(({ name }) => dirname(name))]))
        await files.makeDirectory(join(target, folder));
      await this.#forEach(items, (item) => this.#secure(item));
      // The chain's name is copied, as its inode tells a publisher's directory from every other.
      for (const name of [CHAIN_NAME, TIMELINE]) {
        if (existsSync(join(directory, name)))
          await writeSynced(files, join(target, name), [await readFile(join(directory, name))]);
      }
      anchor.check();
      return latest;
    } finally {
      anchor.close();
    }
  }

  async #forEach(items: readonly Item[], work: (item: Item) => Promise<void>): Promise<void> {
    for (let i = 0; i < items.length; i += FILES_IN_FLIGHT) {
      this.#options.signal?.throwIfAborted();
      await settleAll(items.slice(i, i + FILES_IN_FLIGHT).map(work));
    }
  }

  async #secure(item: Item): Promise<void> {
    if (!this.#options.copy && (await tryLink(item.path, join(this.#target, item.name)))) return this.#count();
    const path = temporaryPath(this.#directory, 'backup');
    if (await tryLink(item.path, path)) this.#held.push({ path, name: item.name });
    else await this.#copy(item);
  }

  async #copy({ path, name }: Item): Promise<void> {
    if (!existsSync(path)) {
      if (basename(dirname(path)) !== INCOMING) throw missingFile(path);
      throw new AldbaranError(
        'MISSING_FILE',
        `A writer opened ${this.#directory} while it was copied; back it up again`,
      );
    }
    const { signal } = this.#options;
    const read = async function* (): AsyncGenerator<Uint8Array> {
      yield* createReadStream(path, { highWaterMark: COPY_BYTES, signal });
    };
    await writeSynced(files, join(this.#target, name), read());
    this.#count();
  }

  #count(): void {
    this.#done++;
    this.#options.onProgress?.(this.#done, this.#total);
  }
}

const isOfStore = (name: string): boolean => name === SNAPSHOTS || name === INCOMING || name.endsWith('.archive');

/** Of a path whose end may not exist yet. */
function realPathOf(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(realPathOf(dirname(path)), basename(path));
}

function checkTarget(directory: string, target: string): void {
  if ((realPathOf(target) + sep).startsWith(realPathOf(directory) + sep)) {
    throw typeError(`${target} is within the store; a backup goes to a new or empty directory outside it`);
  }
  if (statIfPresent(target)?.isDirectory() === false) throw typeError(`${target} is not a directory`);
  const names = listFolder(target).filter((name) => name !== 'lost+found' && !/^\.\w+\.lock$/.test(name));
  const used = names.includes(BACKING_UP) ? names.filter((name) => name !== BACKING_UP && !isOfStore(name)) : names;
  if (used.length > 0)
    throw typeError(`${target} already holds ${used.at(-1)}; a backup goes to a new or empty directory`);
}

/**
 * Makes `target` a store with every version that is durable and retained now, beside a running writer. On one file
 * system it takes hard links, and no room. Resolves to the newest version in it.
 *
 * @example
 * const { version, root } = await backup('store', 'backups/monday');
 */
export async function backup(
  directory: string,
  target: string,
  options: BackupOptions = {},
  ...extra: []
): Promise<Owned<Commit>> {
  checkNoOptions('backup', extra, 'all options go in its third argument');
  checkOptions('options', options, ['copy', 'onProgress', 'signal']);
  const { copy = false, onProgress, signal } = options;
  if (typeof copy !== 'boolean') throw typeError(`copy must be true or false, got ${describe(copy)}`);
  checkListener('onProgress', onProgress);
  checkSignal(signal);
  const [from, to] = [resolveDirectory(directory), resolveDirectory(target, 'target')];
  signal?.throwIfAborted();
  try {
    checkTarget(from, to);
    // A store that cannot be backed up leaves no target behind.
    listChain(from);
    await makeFolder(files, to);
    const run = (): Promise<Commit> => (
      checkTarget(from, to),
      new Backup(from, to, { copy, onProgress, signal }).run()
    );
    return owned(await holding(takeLock(to, 'writer'), run));
  } catch (error) {
    signal?.throwIfAborted();
    throw Object(error).syscall === undefined ? error : asStoreError(error, `back up ${from} to ${to}`);
  }
}
