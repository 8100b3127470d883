// Which file to ask for a leaf's row. A leaf learns that when its snapshot is saved, but only in the newest state. So the
// trees of late are listed here, for as long as an older state may be read.

/** The versions above `after` and up to `last` have their rows in the stretch that the file `sequence` ends. */
export interface Stretch {
  after: number;
  last: number;
  sequence: number;
  /** The leaves of states above this version know it themselves. */
  knownAbove: number;
}

export interface StretchList {
  /** Oldest first. */
  readonly recent: readonly Stretch[];
  /** Of the file that is being written, or else of the last. */
  readonly newestSequence: number;
}

/** The list comes first, as a rollback may have written the stretch anew. */
export function fileOfRow({ recent, newestSequence }: StretchList, version: number, noted: number): number {
  let low = 0;
  for (let high = recent.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (recent[middle].last < version) low = middle + 1;
    else high = middle;
  }
  return low < recent.length && version > recent[low].after ? recent[low].sequence : noted || newestSequence;
}
