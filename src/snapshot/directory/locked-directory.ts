// A locked directory, and the steps that put files in it. After a crash between any two, it is a whole chain.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { AldbaranError } from '../../errors.js';
import { settleAll } from '../../runtime/promises.js';
import { systemCode } from '../format/faults.js';
import { Anchor } from './anchor.js';
import { Catalog } from './catalog.js';
import type { FileLayer } from './file-layer.js';
import { writeFolderRoots } from './folder-roots.js';
import { awaitLayoutLock, holding, takeLock, type Lock } from './locks.js';
import {
  FOLDER_ROOTS,
  folderName,
  INCOMING,
  listFolder,
  listSequences,
  listSnapshotFolders,
  listTop,
  listSentinels,
  snapshotName,
  SNAPSHOTS,
  SNAPSHOTS_PER_FOLDER,
  temporaryPath,
} from './names.js';
import { statDirectory } from './watch.js';
import { updateSentinels } from './sentinels.js';

const REMOVALS_IN_FLIGHT = 16;

export async function makeFolder(files: FileLayer, path: string): Promise<void> {
  if (existsSync(path)) return;
  await makeFolder(files, dirname(path));
  await files.makeDirectory(path);
  await files.syncDirectory(dirname(path));
}

export class LockedDirectory {
  readonly directory: string;
  /** As it was given. */
  readonly layer: FileLayer;
  /** Changes nothing but the directory that was locked. */
  readonly files: FileLayer;
  readonly anchor: Anchor;
  #lock: Lock | undefined;
  #durableFolder: string | undefined;
  #sentinel = 0;

  private constructor(directory: string, layer: FileLayer, place: string | undefined) {
    this.directory = directory;
    this.layer = layer;
    this.anchor = new Anchor(directory, place);
    this.files = this.anchor.confine(layer);
  }

  /** With `place`, the directory must be that of the anchor which has it. */
  static async lock(
    directory: string,
    role: 'writer' | 'compaction',
    layer: FileLayer,
    place?: string,
  ): Promise<LockedDirectory> {
    statDirectory(directory);
    const store = new LockedDirectory(directory, layer, place);
    try {
      store.anchor.check();
      listTop(directory);
      if (role === 'writer') store.#lock = await takeLock(directory, role);
      await store.#makeFolders();
      store.#lock ??= await takeLock(directory, role);
      store.anchor.check();
      return store;
    } catch (error) {
      await store.unlock();
      throw error;
    }
  }

  async #makeFolders(): Promise<void> {
    // `rm -r store/*` wipes a store, but leaves its sentinels.
    if (listTop(this.directory).isBlank) await this.removeAll(listSentinels(this.directory));
    for (const path of [SNAPSHOTS, INCOMING].map((folder) => this.path(folder))) {
      if (listFolder(path).length === 0) await makeFolder(this.files, path);
    }
  }

  async unlock(): Promise<void> {
    await this.#lock?.release();
    this.anchor.close();
  }

  path(name: string): string {
    return join(this.directory, name);
  }

  async lockLayout(signal?: AbortSignal): Promise<Lock> {
    this.anchor.check();
    listTop(this.directory);
    return awaitLayoutLock(this.directory, signal);
  }

  withLayoutLock<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return holding(this.lockLayout(signal), work);
  }

  temporaries(): string[] {
    return listFolder(this.path(INCOMING)).filter((name) => /^[\w-]+-[0-9a-f]{12}\.tmp$/.test(name));
  }

  async removeTemporaries(isDead: (name: string) => boolean): Promise<void> {
    const dead = this.temporaries().filter(isDead);
    await this.removeAll(dead.map((name) => join(INCOMING, name)));
  }

  async removeAll(names: readonly string[]): Promise<void> {
    for (let i = 0; i < names.length; i += REMOVALS_IN_FLIGHT) {
      await settleAll(names.slice(i, i + REMOVALS_IN_FLIGHT).map((name) => this.files.remove(this.path(name))));
    }
  }

  /** Writes and syncs a small temporary file, and hands its path to `use`. */
  async withTemporary(purpose: string, text: string, use: (path: string) => Promise<void>): Promise<void> {
    const path = temporaryPath(this.directory, purpose);
    const file = await this.files.create(path);
    try {
      try {
        await file.write([Buffer.from(text)], 0);
        await file.sync();
      } finally {
        await file.close();
      }
      await use(path);
    } catch (error) {
      await this.files.remove(path).catch(() => undefined);
      throw error;
    }
  }

  /** Durably replaces a small file that is no part of the chain. */
  async replaceNote(name: string, text: string): Promise<void> {
    await this.withTemporary('note', text, (path) => this.files.rename(path, this.path(name)));
    await this.files.syncDirectory(dirname(this.path(name)));
  }

  /** Moves a synced file to its name, durably. It never takes the place of another. */
  async publish(from: string, name: string): Promise<void> {
    const path = this.path(name);
    await this.files.link(from, path).catch((error: unknown) => {
      if (systemCode(error) !== 'EEXIST') throw error;
      throw new AldbaranError('LOCKED', `${path} exists: another writer is using this directory`);
    });
    await this.files.syncDirectory(dirname(path));
    await this.files.remove(from);
  }

  async addSnapshot(from: string, sequence: number): Promise<void> {
    const folder = folderName(sequence);
    const isNewFolder = folder !== this.#durableFolder;
    if (isNewFolder) {
      await this.files.makeDirectory(this.path(folder));
      await this.files.syncDirectory(this.path(SNAPSHOTS));
      this.#durableFolder = folder;
    }
    await this.publish(from, snapshotName(sequence));
    if (isNewFolder || !existsSync(this.path(snapshotName(this.#sentinel)))) await this.placeSentinels();
    // The snapshot has taken effect, and readers do without the list, so a full disk or a compaction may prevent it.
    if ((sequence + 1) % SNAPSHOTS_PER_FOLDER === 0)
      await writeFolderRoots(this.directory, this.files, sequence).catch(() => {});
  }

  async placeSentinels(): Promise<void> {
    this.#sentinel = await updateSentinels(this.directory, this.files);
  }

  /** Puts a synced archive in the place of all it covers. Needs the layout lock. */
  async addArchive(from: string, name: string): Promise<void> {
    await this.publish(from, name);
    await this.removeArchives(name);
    await this.sweep();
    await this.placeSentinels();
  }

  async removeArchives(except?: string): Promise<void> {
    const names = listTop(this.directory).archives.filter((name) => name !== except);
    // Oldest first, so that a superseded one never comes back into force.
    for (const name of names) {
      await this.files.remove(this.path(name));
      await this.files.syncDirectory(this.directory);
    }
  }

  /** Checks that the newest snapshot and the archive are sound, before anything is removed on their word. */
  survey(): Pick<Catalog, 'archive' | 'through' | 'newest'> {
    const catalog = new Catalog(this.directory);
    try {
      catalog.rescan();
      const { archive, through, newest } = catalog;
      for (const sequence of [newest, through]) if (sequence > 0) catalog.vouch(sequence);
      return { archive, through, newest };
    } finally {
      catalog.close();
    }
  }

  async #removeFolder(folder: string): Promise<void> {
    const roots = this.path(join(folder, FOLDER_ROOTS));
    if (existsSync(roots)) await this.files.remove(roots);
    await this.files.removeDirectory(this.path(folder));
  }

  /** Removes what the archive supersedes. Needs the layout lock. */
  async sweep(): Promise<void> {
    const { archive, through } = this.survey();
    if (!archive) return;
    await this.removeArchives(archive.name);
    for (const folder of listSnapshotFolders(this.directory).filter((name) => name <= folderName(through))) {
      const covered = listSequences(this.directory, folder).filter((sequence) => sequence <= through);
      await this.removeAll(covered.map(snapshotName));
      // The writer may still be syncing the folder of the last snapshot covered.
      if (folder !== folderName(through)) await this.#removeFolder(folder);
    }
  }

  /** Needs the layout lock, and a rollback's marker. */
  async removeSnapshotsFrom(first: number): Promise<void> {
    this.#durableFolder = undefined;
    for (const folder of listSnapshotFolders(this.directory).filter((name) => name >= folderName(first))) {
      const voided = listSequences(this.directory, folder).filter((sequence) => sequence >= first);
      await this.removeAll(voided.map(snapshotName));
      await this.files.syncDirectory(this.path(folder));
      // The next snapshot goes there, and a full disk might not give the folder back.
      if (folder !== folderName(first)) await this.#removeFolder(folder);
    }
  }
}
