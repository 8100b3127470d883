// What a feed has yielded. After a rollback the files no longer say where the old branch left them, so this must.
import { AldbaranError } from '../../errors.js';
import { withRoom } from '../../runtime/flat.js';
import { partitionPoint } from '../../runtime/search.js';
import type { CommitRecord, SnapshotRecord } from '../../snapshot/format/record.js';
import type { Chain } from '../../snapshot/reader/chain.js';
import { nearestCommit } from '../../snapshot/reader/versions.js';

/** When it is full, every other entry of the older half goes. That takes 10 MiB. */
const MAX_ENTRIES = 2 ** 18;

// The numbers of an entry: the file's sequence and 48 bits of its id, the version, and 96 bits of the root.
const SEQUENCE = 0;
const ID = 1;
const VERSION = 2;
const ROOT = 3;
const FIELDS = 5;

function bitsOf(hash: Uint8Array, half: number): number {
  let bits = 0;
  for (let i = 6 * half; i < 6 * half + 6; i++) bits = 256 * bits + hash[i];
  return bits;
}

export class Trail {
  #entries = new Float64Array(64 * FIELDS);
  #count = 0;

  get isEmpty(): boolean {
    return this.#count === 0;
  }

  /** Ascending. */
  add({ record, commit }: { record: SnapshotRecord; commit: CommitRecord }): void {
    if (this.#count === MAX_ENTRIES) this.#thin();
    const at = FIELDS * this.#count++;
    const entries = (this.#entries = withRoom(this.#entries, at + FIELDS));
    entries[at + SEQUENCE] = record.sequence;
    entries[at + ID] = bitsOf(record.id, 0);
    entries[at + VERSION] = commit.version;
    entries[at + ROOT] = bitsOf(commit.root, 0);
    entries[at + ROOT + 1] = bitsOf(commit.root, 1);
  }

  #thin(): void {
    const [entries, kept] = [this.#entries, MAX_ENTRIES / 4];
    for (let i = 1; i < kept; i++) entries.copyWithin(i * FIELDS, 2 * i * FIELDS, (2 * i + 1) * FIELDS);
    entries.copyWithin(kept * FIELDS, 2 * kept * FIELDS);
    this.#count -= kept;
  }

  /** An id covers every file before it. A file that compaction has dropped was not rolled back, for all one can tell. */
  #hasFile({ catalog }: Chain, index: number): boolean {
    const sequence = this.#entries[index * FIELDS + SEQUENCE];
    const record = catalog.recordOf(sequence);
    return record ? bitsOf(record.id, 0) === this.#entries[index * FIELDS + ID] : sequence <= catalog.through;
  }

  #hasCommit(chain: Chain, index: number): boolean {
    const [version, ...root] = this.#entries.subarray(index * FIELDS + VERSION, (index + 1) * FIELDS);
    const commit = nearestCommit(chain, version, 1)?.commit;
    return commit?.version === version && root.every((bits, half) => bits === bitsOf(commit.root, half));
  }

  /** Throws ROLLED_BACK unless every entry still stands. */
  check(chain: Chain): void {
    if (this.isEmpty || this.#hasFile(chain, this.#count - 1)) return;
    // A rollback into the middle of a file writes the commits that it keeps to a new one.
    let standing = partitionPoint(this.#count, (index) => this.#hasFile(chain, index));
    while (standing < this.#count && this.#hasCommit(chain, standing)) standing++;
    if (standing === this.#count) return;
    const version = standing > 0 ? this.#entries[(standing - 1) * FIELDS + VERSION] : undefined;
    const place = version === undefined ? `before version ${this.#entries[VERSION]}` : `version ${version}`;
    const message = `The history was rolled back to ${place}; undo the blocks after that, and read on from there`;
    throw Object.assign(new AldbaranError('ROLLED_BACK', message), { version });
  }
}
