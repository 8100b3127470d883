// The steps that change which files a store has. After a crash between any two, the directory is a whole chain.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { AldbaranError } from '../../errors.js';
import { Chain } from '../reader/chain.js';
import type { FileLayer } from '../directory/file-layer.js';
import {
  folderName,
  INCOMING,
  listFolder,
  listSequences,
  listSnapshotFolders,
  listTop,
  markerName,
  snapshotName,
  SNAPSHOTS,
  temporaryPath,
} from '../directory/names.js';
import { awaitLayoutLock, holding, takeLock, tryLock, type Lock } from '../directory/locks.js';
import { mergeArchive } from '../upkeep/merge.js';
import { settleAll } from '../../runtime/promises.js';
import { statDirectory } from '../directory/watch.js';

export const COMPACTION_PURPOSE = 'compaction';
const REMOVALS_IN_FLIGHT = 16;

export class Store {
  readonly directory: string;
  readonly files: FileLayer;
  #durableFolder: string | undefined;

  constructor(directory: string, files: FileLayer) {
    this.directory = directory;
    this.files = files;
  }

  #path(name: string): string {
    return join(this.directory, name);
  }

  async #makeDirectory(path: string): Promise<void> {
    if (existsSync(path)) return;
    await this.#makeDirectory(dirname(path));
    await this.files.makeDirectory(path);
    await this.files.syncDirectory(dirname(path));
  }

  /** Creates the store if need be, takes the writer's lock, and clears up after a crash. */
  async openForWriting(): Promise<Lock> {
    await this.#makeDirectory(this.directory);
    statDirectory(this.directory);
    listTop(this.directory);
    const lock = await takeLock(this.directory, 'writer');
    try {
      await this.#makeDirectory(this.#path(SNAPSHOTS));
      await this.withLayoutLock(async () => {
        await this.removeTemporaries((name) => !name.startsWith(COMPACTION_PURPOSE));
        await this.recover();
      });
      await this.#removeDeadCompaction();
      return lock;
    } catch (error) {
      await lock.release();
      throw error;
    }
  }

  withLayoutLock<T>(work: () => Promise<T>): Promise<T> {
    return holding(awaitLayoutLock(this.directory), work);
  }

  #temporaries(): string[] {
    return listFolder(this.#path(INCOMING)).filter((name) => /^[\w-]+-[0-9a-f]{12}\.tmp$/.test(name));
  }

  async removeTemporaries(isDead: (name: string) => boolean): Promise<void> {
    await this.#removeAll(
      this.#temporaries()
        .filter(isDead)
        .map((name) => join(INCOMING, name)),
    );
  }

  async #removeDeadCompaction(): Promise<void> {
    const lock = this.#temporaries().length > 0 ? await tryLock(this.directory, 'compaction') : undefined;
    if (lock) await holding(Promise.resolve(lock), () => this.removeTemporaries(() => true));
  }

  async #removeAll(names: readonly string[]): Promise<void> {
    for (let i = 0; i < names.length; i += REMOVALS_IN_FLIGHT) {
      await settleAll(names.slice(i, i + REMOVALS_IN_FLIGHT).map((name) => this.files.remove(this.#path(name))));
    }
  }

  /** Finishes a rollback or a compaction that was cut short. Needs the layout lock. */
  async recover(): Promise<void> {
    await this.#makeDirectory(this.#path(INCOMING));
    // A killed process may have left renames that are visible but not yet durable; nothing may build on those.
    await this.files.syncDirectory(this.directory);
    await this.#finishRollback();
    await this.#sweep();
    const folders = listSnapshotFolders(this.directory).slice(-1);
    if (folders.length > 0)
      for (const folder of [SNAPSHOTS, ...folders]) await this.files.syncDirectory(this.#path(folder));
  }

  /** Gives a synced file its place in the chain, durably. */
  async addSnapshot(from: string, sequence: number): Promise<void> {
    const path = this.#path(snapshotName(sequence));
    const folder = dirname(path);
    if (folder !== this.#durableFolder) {
      await this.#makeDirectory(dirname(folder));
      await this.files.makeDirectory(folder);
      await this.files.syncDirectory(dirname(folder));
      this.#durableFolder = folder;
    }
    if (existsSync(path)) throw new AldbaranError('LOCKED', `${path} exists: another writer is using this directory`);
    await this.files.rename(from, path);
    await this.files.syncDirectory(folder);
  }

  /** Puts a synced archive in the place of all it covers. Needs the layout lock. */
  async addArchive(from: string, name: string): Promise<void> {
    await this.files.rename(from, this.#path(name));
    await this.files.syncDirectory(this.directory);
    await this.#removeArchives(name);
    await this.#sweep();
  }

  async #removeArchives(except?: string): Promise<void> {
    const names = listTop(this.directory).archives.filter((name) => name !== except);
    // Oldest first, so that a superseded one never comes back into force.
    for (const name of names) {
      await this.files.remove(this.#path(name));
      await this.files.syncDirectory(this.directory);
    }
  }

  /** Removes what the archive supersedes. */
  async #sweep(): Promise<void> {
    if (listTop(this.directory).archives.length === 0) return;
    const { archive, through } = await this.#withChain(async (chain) => ({
      archive: chain.archive,
      through: chain.through,
    }));
    await this.#removeArchives(archive?.name);
    for (const folder of listSnapshotFolders(this.directory).filter((name) => name <= folderName(through))) {
      await this.#removeAll(
        listSequences(this.directory, folder)
          .filter((sequence) => sequence <= through)
          .map(snapshotName),
      );
      // The writer may still be syncing the folder of the last snapshot covered.
      if (folder !== folderName(through)) await this.files.removeDirectory(this.#path(folder));
    }
  }

  /** Opening checks that the newest snapshot and the archive are sound, before anything is removed on their word. */
  async #withChain<T>(use: (chain: Chain) => Promise<T>): Promise<T> {
    const chain = Chain.open(this.directory);
    try {
      if (chain.through > 0) chain.vouch(chain.through);
      return await use(chain);
    } finally {
      chain.close();
    }
  }

  /**
   * Voids all snapshots from `sequence` on, in one rename. A synced `replacement` becomes that snapshot.
   * Needs the layout lock.
   */
  async rollBack(sequence: number, replacement?: string): Promise<void> {
    const marker = replacement ?? temporaryPath(this.directory, 'rollback');
    if (!replacement) {
      const file = await this.files.create(marker);
      await file.sync().finally(() => file.close());
    }
    await this.files.rename(marker, this.#path(markerName(sequence)));
    await this.files.syncDirectory(this.directory);
    await this.#finishRollback();
  }

  async #finishRollback(): Promise<void> {
    const { voidFrom } = listTop(this.directory);
    if (voidFrom === undefined) return;
    const marker = this.#path(markerName(voidFrom));
    const isReplaced = await this.#withChain(async (chain) => {
      await this.#removeSnapshotsFrom(voidFrom);
      const { archive, archived } = chain;
      if (archive && archived.length === 0) await this.#removeArchives();
      else if (archive && archive.through >= voidFrom) {
        const path = temporaryPath(this.directory, 'rollback');
        const job = { records: archived, isCompressed: archive.isCompressed, path };
        await this.addArchive(path, await mergeArchive(this.files, chain, job));
      }
      return chain.newest === voidFrom;
    });
    if (isReplaced) await this.addSnapshot(marker, voidFrom);
    else await this.files.remove(marker);
    await this.files.syncDirectory(this.directory);
  }

  async #removeSnapshotsFrom(first: number): Promise<void> {
    this.#durableFolder = undefined;
    for (const folder of listSnapshotFolders(this.directory).filter((name) => name >= folderName(first))) {
      await this.#removeAll(
        listSequences(this.directory, folder)
          .filter((sequence) => sequence >= first)
          .map(snapshotName),
      );
      await this.files.syncDirectory(this.#path(folder));
      await this.files.removeDirectory(this.#path(folder));
    }
  }
}
