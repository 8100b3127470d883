// One call of publish or follow: its checked options, its reports, and the loop that retries.
import { setTimeout as sleep } from 'node:timers/promises';
import { checkInteger, describe } from '../../commitment/guards.js';
import { AldbaranError, typeError } from '../../errors.js';
import { unlessAborted } from '../../runtime/abortable.js';
import { resolveDirectory } from '../../snapshot/directory/names.js';
import { NothingPublished, PassingFailure, type Bucket } from './bucket.js';
import { lastCommitOf, readHead, type Ends, type FileLabel, type FoundHead } from './head.js';
import type { ReplicaEvent, ReplicaOptions, ReplicaProgress, ReplicaResult } from './types.js';

export const MAX_TIMER_MS = 2 ** 31 - 1;
const FIRST_DELAY_MS = 100;
const MAX_DELAY_MS = 5000;
/** The least time that a retry has to reach the bucket, as the last one starts when `giveUpMs` is up. */
const LAST_CHANCE_MS = 500;

export type ReplicationOptions = Omit<ReplicaOptions, 'nats' | 'bucket' | 'timeoutMs'>;

export function checkType(name: string, value: unknown, type: 'boolean' | 'function' | 'string'): void {
  if (value !== undefined && typeof value !== type)
    throw typeError(`${name} must be a ${type}, got ${describe(value)}`);
}

export class Replication {
  readonly bucket: Bucket;
  readonly directory: string;
  readonly isOnce: boolean;
  readonly #options: ReplicationOptions;
  readonly #pollMs: number;
  readonly #giveUpMs: number;
  readonly #copied = { files: 0, bytes: 0 };
  #latest: FileLabel | undefined;
  #failures = 0;
  /** The first failure since the last progress, and the latest. */
  #setback: { sinceMs: number; error: PassingFailure } | undefined;
  /** Copying one of these again is no progress: the copy is being lost as fast as it is made. */
  readonly #copiedSinceDone = new Set<string>();

  constructor(bucket: Bucket, options: ReplicationOptions) {
    const { once = false, pollMs = 100, giveUpMs = once ? 30_000 : Infinity, signal } = options;
    this.directory = resolveDirectory(options.directory);
    checkType('once', once, 'boolean');
    checkType('onEvent', options.onEvent, 'function');
    checkType('onProgress', options.onProgress, 'function');
    checkInteger('pollMs', pollMs, 1, MAX_TIMER_MS);
    if (giveUpMs !== Infinity) checkInteger('giveUpMs', giveUpMs, 0);
    if (signal !== undefined && !(signal instanceof AbortSignal)) {
      throw typeError(`signal must be an AbortSignal, got ${describe(signal)}`);
    }
    this.bucket = bucket;
    this.isOnce = once;
    this.#options = { ...options };
    this.#pollMs = pollMs;
    this.#giveUpMs = giveUpMs;
  }

  get signal(): AbortSignal | undefined {
    return this.#options.signal;
  }

  throwIfStopped(): void {
    this.#options.signal?.throwIfAborted();
  }

  emit(event: ReplicaEvent): void {
    this.#options.onEvent?.(event);
  }

  report(progress: ReplicaProgress): void {
    this.throwIfStopped();
    this.#options.onProgress?.(progress);
  }

  /** Notes where the copy ends now. */
  reach(tip: FileLabel | undefined): void {
    this.#latest = tip;
  }

  reportMove(from: Ends, { archive, tip }: Ends, isRolledBack: boolean): void {
    this.reach(tip);
    if (archive && archive.id !== from.archive?.id) this.emit({ type: 'compacted', ...lastCommitOf(archive) });
    if (!tip || tip.tipId === from.tip?.tipId) return;
    this.emit({ type: isRolledBack ? 'rolledBack' : 'advanced', ...lastCommitOf(tip) });
  }

  /** Returns a wrapper for the content of these files, which reports the progress through them all. */
  meter(files: readonly FileLabel[]): (content: AsyncIterable<Uint8Array>) => AsyncGenerator<Uint8Array> {
    const total = files.reduce((sum, { bytes }) => sum + bytes, 0);
    let done = 0;
    const count = (bytes: number): void => this.report({ phase: 'copying', done: (done += bytes), total });
    return async function* (content) {
      for await (const chunk of content) {
        count(chunk.length);
        yield chunk;
      }
    };
  }

  countCopied({ id, bytes }: FileLabel): void {
    this.#copied.files++;
    this.#copied.bytes += bytes;
    if (!this.#copiedSinceDone.has(id)) this.noteProgress();
    this.#copiedSinceDone.add(id);
  }

  noteProgress(): void {
    this.#failures = 0;
    this.#setback = undefined;
  }

  /** Throws once there has been no progress for `giveUpMs`, and otherwise returns the time that is left. */
  noteSetback(error: PassingFailure): number {
    this.#setback = { sinceMs: this.#setback?.sinceMs ?? performance.now(), error };
    const leftMs = this.#leftMs();
    if (leftMs <= 0) throw this.#givingUp(error);
    return leftMs;
  }

  #leftMs(): number {
    return this.#setback ? this.#giveUpMs - (performance.now() - this.#setback.sinceMs) : Infinity;
  }

  #givingUp({ message, cause }: PassingFailure): AldbaranError {
    return new AldbaranError('REPLICATION_FAILED', `${message}; gave up after ${this.#giveUpMs / 1000} s`, { cause });
  }

  /** Each round starts with it. Dialling silent servers, one timeout after another, must not outlast `giveUpMs`. */
  async readHead(): Promise<FoundHead> {
    const [setback, leftMs] = [this.#setback, this.#leftMs()];
    if (!setback || leftMs > MAX_TIMER_MS) return readHead(this.bucket);
    const limit = new AbortController();
    const timer = setTimeout(() => limit.abort(this.#givingUp(setback.error)), Math.max(leftMs, LAST_CHANCE_MS));
    try {
      return await unlessAborted(readHead(this.bucket), limit.signal);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Repeats `round`, which says whether it left nothing to do. */
  async repeat(round: () => Promise<boolean>): Promise<ReplicaResult> {
    const { signal } = this.#options;
    const hangUp = (): void => void this.bucket.disconnect();
    signal?.addEventListener('abort', hangUp);
    try {
      for (;;) {
        this.throwIfStopped();
        const isDone = await this.#attempt(round);
        if (isDone && this.isOnce) break;
        if (isDone) await sleep(this.#pollMs, undefined, { signal });
      }
    } catch (error) {
      if (!signal?.aborted) throw error;
      if (this.isOnce) throw signal.reason;
    } finally {
      signal?.removeEventListener('abort', hangUp);
      await this.bucket.disconnect();
    }
    return { latest: this.#latest && lastCommitOf(this.#latest), ...this.#copied };
  }

  async #attempt(round: () => Promise<boolean>): Promise<boolean> {
    try {
      if (!(await round())) return false;
      this.noteProgress();
      this.#copiedSinceDone.clear();
      return true;
    } catch (error) {
      await this.#backOff(error);
      return false;
    }
  }

  async #backOff(error: unknown): Promise<void> {
    this.throwIfStopped();
    if (!(error instanceof PassingFailure) || (this.isOnce && error instanceof NothingPublished)) throw error;
    const leftMs = this.noteSetback(error);
    // The jitter keeps followers from all coming back at once.
    const ceilingMs = Math.min(FIRST_DELAY_MS * 2 ** this.#failures++, MAX_DELAY_MS);
    const delayMs = Math.ceil(Math.min(leftMs, (ceilingMs * (1 + Math.random())) / 2));
    this.emit({ type: 'retrying', reason: error.message, delayMs });
    await sleep(delayMs, undefined, { signal: this.#options.signal });
  }
}
