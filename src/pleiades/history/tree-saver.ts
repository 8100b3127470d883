// Saves one state's changed nodes while commits go on. It hands the shards a few partitions at a time, and only as fast as
// the disk takes their pages, so the buffers stay small whatever the snapshot's size.
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import { defer } from '../../runtime/promises.js';
import type { FileDraft } from '../../snapshot/writer/writer.js';
import type { Forest } from '../forest.js';
import { releasePages } from '../shard/page-pool.js';
import type { Part } from '../shard/shards.js';
import type { Saved } from '../shard/storage.js';
import type { State } from '../state.js';
import type { Backlog } from './backlog.js';

/** About the most that a write adds to a snapshot, and what each key takes in a whole one. */
export const BYTES_PER_WRITE = 512;
const BYTES_PER_KEY = 128;
const MIN_WINDOW_BYTES = 2 ** 26;
const [MIN_PART_BYTES, MAX_PART_BYTES] = [2 ** 18, 2 ** 22];
/** A commit may have to wait for this many parts on each thread. */
const PARTS_PER_THREAD = 2;
/** The saved state keeps what later commits replace. So it must be done before they have written this share of the keys. */
const MAX_LAG_OF_KEYS = 1 / 16;

/** A commit waits for this many times its own writes to be saved, which takes a few times as long as it does. */
const SAVED_PER_WRITE = 8;

export interface SaveOrder {
  draft: FileDraft;
  state: State;
  version: number;
  /** Since the last tree, and in the last block. */
  writeCount: number;
  blockWrites: number;
  /** As far as it is known. */
  keyCount: number;
  /** The newest commit that has started. */
  head(): State;
  /** Resolves once the journal, which the streams follow, is complete. If it rejects, nothing is written. */
  mayWrite: Promise<void>;
  onSaved(saved: Saved): void;
}

export class TreeSaver {
  /** The partitions' roots, once every stream is with the draft. */
  readonly done: Promise<Saved['roots'][]>;
  readonly #forest: Forest;
  readonly #backlog: Backlog;
  readonly #order: SaveOrder;
  readonly #parts: Part[];
  readonly #replies: Promise<Saved>[] = [];
  readonly #width: number;
  readonly #partBytes: number;
  readonly #windowBytes: number;
  /** A twin of the state, whose partitions are released as they are saved. Undefined if all is sent at once. */
  readonly #twin: State | undefined;
  #progress = defer<void>();
  #runningCount = 0;
  #heldCount = 0;
  #heldBytes = 0;
  #laterWrites = 0;

  constructor(forest: Forest, backlog: Backlog, order: SaveOrder) {
    const { shards } = forest;
    const { writeCount, blockWrites, keyCount } = order;
    this.#forest = forest;
    this.#backlog = backlog;
    this.#order = order;
    const bytes = Math.min(writeCount * BYTES_PER_WRITE, (keyCount + writeCount) * BYTES_PER_KEY);
    const blockBytes = blockWrites * BYTES_PER_WRITE;
    const width = (this.#width = shards.widthFor(writeCount));
    const partBytes = Math.min(Math.max(blockBytes / (PARTS_PER_THREAD * width), MIN_PART_BYTES), MAX_PART_BYTES);
    const count = Math.min(Math.ceil(bytes / partBytes), PARTITION_COUNT);
    const isSmall = bytes <= Math.min(blockBytes, MAX_PART_BYTES * width) || count <= width;
    const parts = isSmall ? shards.partsOfSize(writeCount) : shards.manyParts(count, width);
    this.#parts = writeCount === 0 ? [] : parts.filter(({ isUntouched }) => !isUntouched);
    this.#partBytes = Math.ceil(bytes / this.#parts.length);
    // With room for a block's worth, the disk can always overlap the next block.
    this.#windowBytes = Math.max(MIN_WINDOW_BYTES, blockBytes);
    this.#twin = isSmall || bytes <= blockBytes ? undefined : forest.copyOf(order.state);
    this.#send();
    this.done = this.#write(isSmall);
    this.done.catch(() => {});
  }

  /** Until then, the next snapshot must wait. */
  get isSent(): boolean {
    return this.#replies.length === this.#parts.length;
  }

  /** Resolves when there is news. */
  get progress(): Promise<void> {
    return this.#progress.promise;
  }

  /** Whether a commit of this many writes must wait for the saving to get further. */
  holdsBack(writeCount: number): boolean {
    if (this.isSent) return false;
    const { keyCount, blockWrites, writeCount: savedWrites } = this.#order;
    const maxLag = Math.max(keyCount * MAX_LAG_OF_KEYS, PARTS_PER_THREAD * blockWrites);
    // Saving goes first for a while if the disk keeps up, as each write that overtakes it must be told its places later.
    const lag = this.#runningCount > 0 ? Math.min(maxLag, savedWrites / SAVED_PER_WRITE) : maxLag;
    return (this.#laterWrites + writeCount) / lag > this.#replies.length / this.#parts.length;
  }

  noteCommit(writeCount: number): void {
    this.#laterWrites += writeCount;
  }

  #hasRoom(): boolean {
    if (!this.#twin || this.#heldCount < this.#width) return true;
    return (
      this.#runningCount < PARTS_PER_THREAD * this.#width && this.#heldBytes + this.#partBytes <= this.#windowBytes
    );
  }

  #send(): void {
    const { draft, state, version, head } = this.#order;
    const twin = this.#twin;
    while (!this.isSent && this.#hasRoom()) {
      const part = this.#parts[this.#replies.length];
      const reply = this.#forest.save(part, twin ?? state, head(), draft.sequence, version, twin !== undefined);
      this.#replies.push(reply);
      this.#runningCount++;
      this.#hold(1, this.#partBytes);
      const note = (bytes: number): void => (
        this.#runningCount--,
        this.#hold(0, bytes - this.#partBytes),
        this.#send()
      );
      reply.then(
        (saved) => note(bytesOf(saved)),
        () => note(0),
      );
      if (this.isSent) twin?.release();
    }
    this.#progress.resolve();
    this.#progress = defer();
  }

  #hold(count: number, bytes: number): void {
    this.#heldCount += count;
    this.#heldBytes += bytes;
    this.#backlog.change(bytes);
  }

  /** After a failure the rest is still taken, to free it. A small snapshot is written in one go, or not at all. */
  async #write(isSmall: boolean): Promise<Saved['roots'][]> {
    const { draft, mayWrite, onSaved } = this.#order;
    const roots: Saved['roots'][] = [];
    let failure: unknown = await mayWrite.catch((error: unknown) => error);
    for (let next = 0; next < this.#parts.length;) {
      while (next === this.#replies.length) await this.progress;
      const replies = this.#replies.slice(next, isSmall ? undefined : next + 1);
      const saved = (await Promise.allSettled(replies)).flatMap((reply) =>
        reply.status === 'fulfilled' ? reply.value : ((failure ??= reply.reason), []),
      );
      next += replies.length;
      const groups = saved.flatMap((part) => part.groups);
      const free = (): void => {
        for (const { pages } of groups) releasePages(pages);
        this.#hold(-replies.length, -saved.reduce((sum, part) => sum + bytesOf(part), 0));
        this.#send();
      };
      roots.push(...saved.map((part) => part.roots));
      if (!failure) saved.forEach(onSaved);
      // The draft reports its own failures.
      if (failure) free();
      else draft.writeStreams(groups).then(free, free);
    }
    if (failure) throw failure;
    return roots;
  }
}

function bytesOf({ groups }: Saved): number {
  return groups.reduce((sum, { pages }) => sum + pages.length, 0);
}
