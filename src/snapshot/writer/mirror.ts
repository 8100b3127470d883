// What replication needs: to list a directory's files, and to make another directory hold the same.
import { AldbaranError } from '../../errors.js';
import { bareHex } from '../../runtime/hex.js';
import { readCutArchive } from '../directory/cut-archive.js';
import { describeFile, type ChainFile } from '../directory/file-description.js';
import { foreignFile, withStoreErrors } from '../format/faults.js';
import { NO_ID } from '../format/footer.js';
import { systemFiles, writeSynced, type FileLayer } from '../directory/file-layer.js';
import { temporaryPath } from '../directory/names.js';
import type { LockedDirectory } from '../directory/locked-directory.js';
import { addTurn, type Tip } from '../directory/timeline.js';
import { dismissSentinels } from '../directory/sentinels.js';
import { ChainLister } from '../reader/file-lister.js';
import { openForWriting, recover } from '../upkeep/recovery.js';
import { rollBack } from '../upkeep/rollback.js';
import { verifyFile } from '../reader/verify-file.js';

export type { ChainFile } from '../directory/file-description.js';
export { ChainLister, verifyFile };

/**
 * A follower's directory. To catch up with a list of files, `install` each of `missing(list)` in order, then
 * `truncate` to the list's last sequence. After every step, and after a crash in one, the directory is a whole chain.
 * Make one call at a time.
 */
export class Mirror {
  /** Ends a wait for whoever else is removing or linking files. */
  signal: AbortSignal | undefined;
  readonly #store: LockedDirectory;
  readonly #lister: ChainLister;
  #needsRecovery = false;
  #isInTimeline = false;

  private constructor(store: LockedDirectory) {
    this.#store = store;
    this.#lister = new ChainLister(store.directory);
  }

  /** Creates the directory if need be and takes the writer's lock, so a standby opens only after `close`. */
  static async open(directory: string, files: FileLayer = systemFiles): Promise<Mirror> {
    const store = await openForWriting(directory, files);
    try {
      return new Mirror(store);
    } catch (error) {
      await store.unlock();
      throw error;
    }
  }

  list(): readonly ChainFile[] {
    this.#store.anchor.check();
    return this.#lister.list();
  }

  /** Durably replaces a small file that is no part of the chain. */
  replaceNote(name: string, text: string): Promise<void> {
    return withStoreErrors(`write ${this.#store.path(name)}`, () => this.#store.replaceNote(name, text));
  }

  /** Those of another directory's files that this one lacks, in order. */
  missing(wanted: readonly ChainFile[]): ChainFile[] {
    const own = new Set(this.list().map(({ id, tipId }) => id + tipId));
    return wanted.filter(({ id, tipId }) => !own.has(id + tipId));
  }

  /**
   * Writes the bytes to a temporary file, verifies it whole, and puts it in its place in the chain. A snapshot replaces
   * any from its sequence on. An archive replaces all it covers, and later snapshots if they do not follow it.
   * `id` is the one the file must have, and `through` is where a rollback has cut it, if it is an archive.
   */
  install(
    content: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
    id?: string,
    through = Infinity,
  ): Promise<ChainFile> {
    const store = this.#store;
    return withStoreErrors(`install a file in ${store.directory}`, async () => {
      const path = temporaryPath(store.directory, 'received');
      try {
        await writeSynced(store.files, path, content);
        let file = await verifyFile(path);
        if (id !== undefined && file.id !== id) throw foreignFile(file.name, `its id is ${file.id}, not ${id}`);
        if (file.kind === 'archive' && through < file.lastSequence) {
          const archive = readCutArchive(path, through);
          file = { ...describeFile(archive), name: archive.name };
        }
        await this.#change(() => (file.kind === 'archive' ? this.#adopt(path, file) : this.#append(path, file)));
        return file;
      } finally {
        await store.files.remove(path).catch(() => undefined);
      }
    });
  }

  /** A step that failed half way, on a full disk say, is finished before the next begins. */
  #change(step: () => Promise<void>): Promise<void> {
    return this.#store.withLayoutLock(async () => {
      if (this.#needsRecovery) await recover(this.#store);
      this.#needsRecovery = true;
      if (!this.#isInTimeline) await addTurn(this.#store, this.#tip, this.#newest + 1);
      this.#isInTimeline = true;
      await step();
      this.#needsRecovery = false;
    }, this.signal);
  }

  get #tip(): Tip {
    const last = this.list().at(-1);
    return { sequence: last?.lastSequence ?? 0, id: last?.tipId ?? bareHex(NO_ID) };
  }

  get #newest(): number {
    return this.#tip.sequence;
  }

  async #append(path: string, { name, firstSequence: sequence, predecessor }: ChainFile): Promise<void> {
    const previous = this.#lister.idOf(sequence - 1);
    if (previous === undefined) {
      throw new AldbaranError(
        'MISSING_FILE',
        `${name} cannot be installed: ${this.#store.directory} lacks the snapshot before it`,
      );
    }
    if (previous !== predecessor)
      throw foreignFile(name, `it does not follow snapshot ${sequence - 1} of ${this.#store.directory}`);
    await (sequence > this.#newest
      ? this.#store.addSnapshot(path, sequence)
      : rollBack(this.#store, this.#tip, sequence, path));
  }

  async #adopt(path: string, { name, lastSequence, tipId }: ChainFile): Promise<void> {
    const own = this.list();
    const archivedThrough = own[0]?.kind === 'archive' ? own[0].lastSequence : 0;
    const firstLater = Math.max(lastSequence, archivedThrough) + 1;
    const isFollowed = archivedThrough <= lastSequence && this.#lister.idOf(lastSequence) === tipId;
    const store = this.#store;
    if (!isFollowed && this.#newest >= lastSequence) {
      if (this.#newest >= firstLater) await rollBack(store, this.#tip, firstLater);
      await addTurn(store, this.#tip, 1);
      await dismissSentinels(store.directory, store.files, lastSequence + 1);
    }
    await store.addArchive(path, name);
  }

  /** Removes the snapshots after `lastSequence`, if there are any. */
  truncate(lastSequence: number): Promise<void> {
    const { directory } = this.#store;
    return withStoreErrors(`roll back ${directory}`, async () => {
      if (lastSequence >= this.#newest && !this.#needsRecovery) return;
      await this.#change(async () => {
        if (lastSequence >= this.#newest) return;
        if (this.#lister.idOf(lastSequence) === undefined) {
          throw new AldbaranError(
            'UNKNOWN_VERSION',
            `${directory} no longer holds snapshot ${lastSequence}; install the archive that does`,
          );
        }
        await rollBack(this.#store, this.#tip, lastSequence + 1);
      });
    });
  }

  async close(): Promise<void> {
    this.#lister.close();
    await this.#store.unlock();
  }
}
