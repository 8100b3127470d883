// Compares the versions that --skip-committed passes over with what the store holds for them.
import { createHash } from 'node:crypto';
import { describe } from '../../commitment/guards.js';
import { AldbaranError } from '../../errors.js';
import { Hyades, inspect } from '../../hyades/index.js';
import { fromLatin1, toLatin1 } from '../../runtime/bytes.js';
import { warn } from '../../terminal/output.js';
import { spell } from '../spelling.js';
import type { Write } from './fields.js';

/** With the next bound, this keeps the writes that wait for their comparison within about 1 GiB. */
const MAX_KEYS = 2 ** 22;
/** Longer keys and values are held as their hash. */
const MAX_HELD_BYTES = 96;

interface LastWrite {
  version: number;
  /** Undefined for a delete. */
  value: string | undefined;
  /** Set for a delete of a long key, which the store must be asked about. */
  key?: Uint8Array;
}

/** Only a hash comes out longer than MAX_HELD_BYTES. */
function held(bytes: Uint8Array): string {
  return bytes.length <= MAX_HELD_BYTES ? toLatin1(bytes) : createHash('sha512').update(bytes).digest('hex');
}

export class CommittedVersions {
  readonly #history: Hyades;
  readonly #signal: AbortSignal;
  /** The store's versions from `#floor` on, ascending. None is missing among them. */
  readonly #versions: number[];
  /** The store's first version, or the last that compaction reached. It has no neighbour below to be compared with. */
  readonly #floor: number;
  readonly #isCompacted: boolean;
  /** The index of the next version to compare. */
  #next: number | undefined;
  #firstVersion = 0;
  readonly #writes = new Map<string, LastWrite>();
  /** Writes to further keys were left out of `#writes`. */
  #isPartial = false;

  private constructor(history: Hyades, versions: number[], isCompacted: boolean, signal: AbortSignal) {
    this.#history = history;
    this.#versions = versions;
    this.#floor = versions[0];
    this.#isCompacted = isCompacted;
    this.#signal = signal;
  }

  static async open(directory: string, signal: AbortSignal): Promise<CommittedVersions> {
    const archive = (await inspect(directory)).files.find(({ kind }) => kind === 'archive');
    const history = await Hyades.open({ directory, maxRebuildWrites: Number.MAX_SAFE_INTEGER });
    const versions = await history.versions({ from: archive?.lastVersion });
    return new CommittedVersions(history, versions, archive !== undefined, signal);
  }

  /** Takes a part of a version that is not above the store's newest. */
  async add(version: number, writes: readonly Write[], isLast: boolean): Promise<void> {
    if (this.#next === undefined) {
      this.#firstVersion = version;
      this.#next = this.#versions.findIndex((stored) => stored >= version);
    }
    await this.compareBelow(version);
    if (version !== this.#versions[this.#next] && !(this.#isCompacted && version < this.#floor)) {
      throw this.#mismatch(version, 'the store has no such version');
    }
    for (const { key, value } of writes) {
      const name = held(key);
      if (this.#writes.size === MAX_KEYS && !this.#writes.has(name)) this.#isPartial = true;
      else if (value) this.#writes.set(name, { version, value: held(value) });
      else this.#writes.set(name, { version, value, key: key.length > MAX_HELD_BYTES ? key : undefined });
    }
    if (isLast) await this.compareBelow(version + 1);
  }

  /** A version that the file leaves out must have changed nothing. */
  async compareBelow(limit: number): Promise<void> {
    for (; this.#next !== undefined && this.#versions[this.#next] < limit; this.#next++) {
      const version = this.#versions[this.#next];
      await (this.#next === 0
        ? this.#compareState(version)
        : this.#compareChanges(this.#versions[this.#next - 1], version));
      await this.#compareRest(version);
      if (this.#isPartial) warn(`at version ${version}, only the file's first ${MAX_KEYS} keys were compared`);
      this.#isPartial = false;
    }
  }

  /** For the end of the file. */
  warnOfUncompared(): void {
    if (this.#next === 0) warn(`the file ends within what has been compacted, so it was not compared with the store`);
  }

  close(): Promise<void> {
    return this.#history.close();
  }

  /** A leaf carries the version that put it, so a state shows which of its keys the file must have written. */
  async #compareState(version: number): Promise<void> {
    for await (const { key, value, version: putAt } of this.#history.entries({ version, signal: this.#signal })) {
      if (putAt >= this.#firstVersion || this.#writes.has(held(key))) this.#match(version, key, value, putAt);
    }
  }

  async #compareChanges(previous: number, version: number): Promise<void> {
    for await (const { key, after } of this.#history.diff(previous, version, { signal: this.#signal })) {
      this.#match(version, key, after, version);
    }
  }

  #match(version: number, key: Uint8Array, value: Uint8Array | undefined, writtenAt: number): void {
    const name = held(key);
    const write = this.#writes.get(name);
    this.#writes.delete(name);
    if (write ? write.version === writtenAt && write.value === (value && held(value)) : this.#isPartial) return;
    const cause = write ? 'has another write to' : `${value ? 'puts' : 'deletes'}, unlike the file,`;
    throw this.#mismatch(version, `the store ${cause} ${describe(spell(key, undefined))}`);
  }

  /** A put always changes a leaf, so only deletes of absent keys may be left. */
  async #compareRest(version: number): Promise<void> {
    for (const [name, write] of this.#writes) {
      const key = name.length > MAX_HELD_BYTES ? write.key : fromLatin1(name);
      if (write.value === undefined && (this.#next === 0 || !(await this.#history.has(key!, { version })))) continue;
      const which = key ? describe(spell(key, undefined)) : 'a long key';
      throw this.#mismatch(version, `the store lacks the file's write to ${which}`);
    }
    this.#writes.clear();
  }

  #mismatch(version: number, cause: string): AldbaranError {
    const lastGood = this.#versions.findLast((stored) => stored < version);
    const remedy =
      lastGood === undefined ? 'commit it to a new directory' : `run "aldbaran rollback ${lastGood}" first`;
    return new AldbaranError(
      'ROOT_MISMATCH',
      `cannot skip version ${version}: ${cause}. Nothing was committed; if the file is right, ${remedy}`,
    );
  }
}
