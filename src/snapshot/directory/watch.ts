// Tells a reader what a directory holds, for the price of three stats while nothing changes.
import { statSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { AldbaranError } from '../../errors.js';
import { asStoreError, isFileFault, systemCode } from '../format/faults.js';
import { listTop, markerName, newestFolderSequences, snapshotName } from './names.js';
import { withFile } from './readable-file.js';
import { readTrailer } from '../format/trailer.js';
import { checkSentinels } from './sentinels.js';

/** Two changes within one tick of the file system's clock leave one time stamp, so a young stamp proves nothing. */
const FINE_TICK_MS = 25;
const COARSE_TICK_MS = 2100;

export interface Listing {
  archive: string | undefined;
  /** The first sequence that an unfinished rollback voids. */
  voidFrom: number | undefined;
  /** The newest snapshot that is not void, whether or not it is in the archive; 0 if there is none. */
  newest: number;
}

/** Since the last scan. */
interface Changes {
  /** Nothing but new snapshots came. */
  isAppended: boolean;
  /** The id that the newest file had then, and that of the file which has its sequence now. */
  oldHead: { id: string | undefined; idNow: string | undefined };
}

export function statIfPresent(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (systemCode(error) === 'ENOTDIR') return undefined;
    throw asStoreError(error, `look at ${path}`);
  }
}

export function statDirectory(directory: string): Stats {
  const stats = statIfPresent(directory);
  if (stats?.isDirectory()) return stats;
  throw new AldbaranError('NOT_A_STORE', `${directory} ${stats ? 'is not a directory' : 'does not exist'}`);
}

function isSameFile(a: Stats | undefined, b: Stats | undefined): boolean {
  return a?.ino === b?.ino && a?.mtimeMs === b?.mtimeMs && a?.size === b?.size;
}

/** `undefined` for a file that is missing or torn; whoever needs it will say so. */
export function readId(path: string): string | undefined {
  try {
    return Buffer.from(withFile(path, readTrailer).id).toString('hex');
  } catch (error) {
    if (isFileFault(error)) return undefined;
    throw error;
  }
}

export class DirectoryWatch {
  readonly #directory: string;
  #top: { stats: Stats; seenAt: number } | undefined;
  #isSettled = false;
  #head: { path: string; stats: Stats | undefined; id: string | undefined; nextPath: string } | undefined;
  #listing: Listing | undefined;

  constructor(directory: string) {
    this.#directory = directory;
  }

  /** Whether the last scan is sure to hold still. */
  isCurrent(): boolean {
    const head = this.#head;
    if (!head || !this.#isSettled || !isSameFile(statIfPresent(this.#directory), this.#top?.stats)) return false;
    return isSameFile(statIfPresent(head.path), head.stats) && !statIfPresent(head.nextPath);
  }

  /** `archivedThrough` reads the last sequence of an archive that is not void. */
  scan(archivedThrough: (name: string, voidFrom: number | undefined) => number): Listing & Changes {
    for (;;) {
      const startedAt = performance.now();
      const stats = statDirectory(this.#directory);
      const top = listTop(this.#directory);
      const { archives, voidFrom } = top;
      const archive = archives.at(-1);
      const hasMoved = (): boolean => {
        const again = listTop(this.#directory);
        return (
          again.voidFrom !== voidFrom ||
          again.archives.at(-1) !== archive ||
          again.reached.at(-1) !== top.reached.at(-1)
        );
      };
      let newest: number;
      try {
        const through = archive === undefined ? 0 : archivedThrough(archive, voidFrom);
        newest = voidFrom === undefined ? Math.max(through, this.#newestFile()) : this.#newestBy(voidFrom);
        checkSentinels(this.#directory, top, newest);
      } catch (error) {
        if (hasMoved() || !isSameFile(stats, statIfPresent(this.#directory))) continue;
        throw error;
      }
      const path = this.pathOf(newest, voidFrom);
      const head = { path, stats: statIfPresent(path), id: readId(path), nextPath: this.pathOf(newest + 1) };
      const oldPath = this.pathOf(this.#listing?.newest ?? newest, voidFrom);
      const oldHead = { id: this.#head?.id, idNow: oldPath === path ? head.id : readId(oldPath) };
      if (hasMoved() || !isSameFile(stats, statIfPresent(this.#directory))) continue;

      const isTopKept = isSameFile(stats, this.#top?.stats);
      const isListingKept = archive === this.#listing?.archive && voidFrom === this.#listing?.voidFrom;
      if (!this.#top || !isTopKept) this.#top = { stats, seenAt: performance.now() };
      this.#isSettled = startedAt - this.#top.seenAt > (stats.mtimeMs % 1000 === 0 ? COARSE_TICK_MS : FINE_TICK_MS);
      this.#head = head;
      this.#listing = { archive, voidFrom, newest };
      return { ...this.#listing, oldHead, isAppended: isTopKept && isListingKept && oldHead.id === oldHead.idNow };
    }
  }

  #newestFile(): number {
    return newestFolderSequences(this.#directory).at(-1) ?? 0;
  }

  /** A marker that is not empty is itself the snapshot that replaces the first void one. */
  #newestBy(voidFrom: number): number {
    return statIfPresent(this.pathOf(voidFrom, voidFrom))?.size ? voidFrom : voidFrom - 1;
  }

  pathOf(sequence: number, voidFrom?: number): string {
    return join(this.#directory, sequence === voidFrom ? markerName(sequence) : snapshotName(sequence));
  }
}
