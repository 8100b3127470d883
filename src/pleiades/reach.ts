import { AldbaranError } from '../errors.js';
import type { SnapshotWriter } from '../snapshot/writer/writer.js';

/** With a directory, the versions that have become durable are forgotten this often. */
const COMMITS_PER_SWEEP = 1024;

/** Knows, without waiting for anything, which versions a rollback can go back to. */
export class Reach {
  readonly #depth: number;
  /** Commits that were called and that the files may not show, oldest first. */
  #versions: number[] = [];
  /** The targets of rollbacks under way. Until they end, the files still show versions above them. */
  readonly #targets: number[] = [];

  constructor(rollbackDepth: number) {
    this.#depth = rollbackDepth;
  }

  add(version: number, writer: SnapshotWriter | undefined): void {
    const versions = this.#versions;
    versions.push(version);
    if (!writer && versions.length > this.#depth + 1) versions.shift();
    if (writer && versions.length % COMMITS_PER_SWEEP === 0) {
      const durable = this.#lastInFiles(writer);
      this.#versions = versions.filter((kept) => kept > durable);
    }
  }

  beginRollback(version: number): void {
    this.#versions = this.#versions.filter((kept) => kept <= version);
    this.#targets.push(version);
  }

  endRollback(): void {
    this.#targets.shift();
  }

  #lastInFiles(writer: SnapshotWriter): number {
    return Math.min(writer.head?.version ?? -1, ...this.#targets);
  }

  check(version: number, lastVersion: number | undefined, writer: SnapshotWriter | undefined): void {
    const refuse = (reason: string): Error =>
      new AldbaranError('UNKNOWN_VERSION', `cannot roll back to version ${version}: ${reason}`);
    if (lastVersion === undefined) throw refuse('nothing has been committed');
    if (version > lastVersion) throw refuse(`the newest commit is ${lastVersion}`);
    if (writer && version <= this.#lastInFiles(writer)) return writer.checkVersion(version);
    if (this.#versions.includes(version)) return;
    const below = this.#versions.findLast((kept) => kept < version) ?? writer?.head?.version;
    const above = this.#versions.find((kept) => kept > version);
    if (below !== undefined) throw refuse(`it was never committed; the nearest are ${below} and ${above}`);
    throw refuse(
      writer
        ? `the oldest commit is ${above}`
        : `with rollbackDepth ${this.#depth}, the oldest within reach is ${above}`,
    );
  }
}
