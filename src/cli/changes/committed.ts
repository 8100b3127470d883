// Compares the versions that --skip-committed passes over with what the store holds for them.
import { AldbaranError } from '../../errors.js';
import { Hyades, inspect, Pleiades } from '../../index.js';
import type { PleiadesOptions } from '../../pleiades/types.js';
import { warn } from '../../terminal/output.js';
import { KeyComparison, RootComparison, type Comparison } from './comparisons.js';
import type { Write } from './fields.js';

export class CommittedVersions {
  readonly #history: Hyades;
  readonly #replay: Pleiades | undefined;
  readonly #comparison: Comparison;
  /** The store's versions from its first on, or from the last that compaction reached. None is missing among them. */
  readonly #versions: number[];
  readonly #isCompacted: boolean;
  /** The index of the next version to compare. */
  #next: number;

  private constructor(
    history: Hyades,
    replay: Pleiades | undefined,
    versions: number[],
    { isCompacted, firstVersion, signal }: { isCompacted: boolean; firstVersion: number; signal: AbortSignal },
  ) {
    this.#history = history;
    this.#replay = replay;
    this.#comparison = replay ? new RootComparison(history, replay) : new KeyComparison(history, signal);
    this.#versions = versions;
    this.#isCompacted = isCompacted;
    this.#next = versions.findIndex((stored) => stored >= firstVersion);
  }

  /** `firstVersion` is the file's, and is not above the store's newest. */
  static async open(
    { directory, backend, kernel, threads }: PleiadesOptions,
    firstVersion: number,
    signal: AbortSignal,
  ): Promise<CommittedVersions> {
    const archive = (await inspect(directory!)).files.find(({ kind }) => kind === 'archive');
    const history = await Hyades.open({ directory: directory!, maxRebuildWrites: Number.MAX_SAFE_INTEGER });
    const versions = await history.versions({ from: archive?.lastVersion });
    const isCompacted = archive !== undefined;
    const hash = history.hash as PleiadesOptions['hash'];
    const startsEmpty = !isCompacted && firstVersion === versions[0];
    const replay = startsEmpty ? await Pleiades.open({ hash, backend, kernel, threads }) : undefined;
    return new CommittedVersions(history, replay, versions, { isCompacted, firstVersion, signal });
  }

  /** Takes a part of a version that is not above the store's newest. */
  async add(version: number, writes: readonly Write[], isLast: boolean): Promise<void> {
    await this.compareBelow(version);
    if (version !== this.#versions[this.#next] && !(this.#isCompacted && version < this.#versions[0])) {
      throw this.#mismatch(version, 'the store has no such version');
    }
    this.#comparison.add(version, writes);
    if (isLast) await this.compareBelow(version + 1);
  }

  /** A version that the file leaves out must have changed nothing. */
  async compareBelow(limit: number): Promise<void> {
    for (; this.#versions[this.#next] < limit; this.#next++) {
      const version = this.#versions[this.#next];
      const difference = await this.#comparison.findDifference(version, this.#versions[this.#next - 1]);
      if (difference !== undefined) throw this.#mismatch(version, difference);
    }
    if (this.#next === this.#versions.length) await this.#replay?.close();
  }

  /** For the end of the file. */
  warnOfUncompared(): void {
    if (this.#next === 0) warn(`the file ends within what has been compacted, so it was not compared with the store`);
  }

  async close(): Promise<void> {
    await Promise.all([this.#history.close(), this.#replay?.close()]);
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
