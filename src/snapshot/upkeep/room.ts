// Keeps upkeep from taking the last of a disk, which the writer needs.
import { statfsSync } from 'node:fs';
import { AldbaranError } from '../../errors.js';
import type { Catalog } from '../directory/catalog.js';
import { totalBytes, type FileLayer } from '../directory/file-layer.js';
import { statIfPresent } from '../directory/watch.js';

export const USUAL_RESERVE_BYTES = 2 ** 20;
const LEAST_RESERVE_BYTES = 256 * 1024;
const RESERVED_SNAPSHOTS = 4;
const SAMPLED_SNAPSHOTS = 8;

/** Infinite where the file system does not say. */
export function freeBytes(directory: string): number {
  try {
    const { blocks, bavail, bsize } = statfsSync(directory);
    return blocks > 0 ? bavail * bsize : Infinity;
  } catch {
    return Infinity;
  }
}

/** Room for the snapshots that may come before a compaction has seen the disk fill and has given its own back. */
function reserveBytes(catalog: Catalog): number {
  const { directory, through, newest } = catalog;
  const count = Math.min(SAMPLED_SNAPSHOTS, newest - through);
  const sizes = Float64Array.from(
    { length: count },
    (_, age) => statIfPresent(catalog.pathOf(newest - age))?.size ?? 0,
  );
  const typical = sizes.toSorted().at((count - 1) >> 1) ?? 0;
  const wanted = Math.max(USUAL_RESERVE_BYTES, RESERVED_SNAPSHOTS * typical);
  // A writer that needs more than half of what is left stops soon anyway, unless a compaction frees something.
  return Math.max(LEAST_RESERVE_BYTES, Math.min(wanted, freeBytes(directory) / 2));
}

/** The layer, refusing with DISK_FULL any write that would leave the catalog's writer short. */
export function leavingRoom(files: FileLayer, catalog: Catalog): FileLayer {
  const { directory } = catalog;
  const reserve = reserveBytes(catalog);
  let bytesInFlight = 0;
  const refusal = (): AldbaranError => {
    const problem = `the disk has no room for the new archive beside the ${Math.ceil(reserve / 1024)} KiB left to the writer`;
    return new AldbaranError(
      'DISK_FULL',
      `Could not compact ${directory}: ${problem}. No version was dropped; free some space`,
    );
  };
  return {
    ...files,
    async create(path) {
      const file = await files.create(path);
      return {
        ...file,
        async write(buffers, position, isDirect) {
          const bytes = totalBytes(buffers);
          if (freeBytes(directory) - bytesInFlight - bytes < reserve) throw refusal();
          bytesInFlight += bytes;
          await file.write(buffers, position, isDirect).finally(() => (bytesInFlight -= bytes));
        },
      };
    },
  };
}
