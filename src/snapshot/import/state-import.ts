// An import that is handed its chunks one at a time, and answers for each. `importState` is a loop over it.
import { copyBytes } from '../../commitment/bits.js';
import { checkNoOptions } from '../../commitment/extras.js';
import { checkBytes, checkOptions } from '../../commitment/guards.js';
import { owned } from '../../commitment/owned.js';
import { AldbaranError } from '../../errors.js';
import type { Bytes, Commit, Owned } from '../../results.js';
import { Importer, resolveTarget, TARGET_OPTIONS, type Target, type TargetOptions } from './importer.js';
import { hexAt, keyHashAt, type Span } from './spans.js';

/** A range of key hashes. Both ends are in it. */
export interface MissingRange {
  start: Bytes;
  end: Bytes;
}

/** An import under way, which holds the directory's lock until `finish`, `close` or its signal ends it. */
export interface StateImport extends AsyncDisposable {
  /** What no chunk has covered yet, ascending. */
  readonly missing: MissingRange[];
  /** Whether nothing is missing, so that `finish` can build the store. */
  readonly isComplete: boolean;
  /** Verifies a chunk and keeps it. A bad one rejects with INVALID_PROOF and changes nothing: the import goes on. */
  add(chunk: Uint8Array): Promise<void>;
  /** Builds the store and unlocks it. While chunks are missing it rejects with INVALID_PROOF, and the import goes on. */
  finish(): Promise<Owned<Commit>>;
  /** Unlocks the directory, and keeps the chunks for a later import of the same state. */
  close(): Promise<void>;
}

function incomplete({ from, to }: Span): Error {
  const problem = `The chunks ended without the keys from ${hexAt(from)} to ${hexAt(to - 1n)}`;
  const error = new AldbaranError('INVALID_PROOF', `${problem}. Those that came are kept; import again with the rest`);
  return Object.assign(error, { start: keyHashAt(from) });
}

export class OpenImport implements StateImport {
  readonly #importer: Importer;
  readonly #signal: AbortSignal | undefined;
  readonly #onAbort = (): void => void this.close().catch(() => undefined);
  /** Calls may overlap, and take their turns here. Never rejects. */
  #lastCall: Promise<unknown> = Promise.resolve();
  #isOver = false;

  static async begin(target: Target): Promise<OpenImport> {
    return new OpenImport(await Importer.open(target), target.signal);
  }

  private constructor(importer: Importer, signal: AbortSignal | undefined) {
    this.#importer = importer;
    this.#signal = signal;
    signal?.addEventListener('abort', this.#onAbort);
    if (signal?.aborted) this.#onAbort();
  }

  get gaps(): readonly Span[] {
    return this.#importer.gaps;
  }

  get missing(): MissingRange[] {
    return this.gaps.map(({ from, to }) => owned({ start: keyHashAt(from), end: keyHashAt(to - 1n) }));
  }

  get isComplete(): boolean {
    return this.gaps.length === 0;
  }

  async add(chunk: Uint8Array): Promise<void> {
    checkBytes('chunk', chunk);
    const copy = copyBytes(chunk);
    return this.#whileOpen(() => this.#importer.keep(copy, this.#importer.verify(copy)));
  }

  finish(): Promise<Owned<Commit>> {
    return this.#whileOpen(async () => {
      if (!this.isComplete) throw incomplete(this.gaps[0]);
      try {
        return owned(await this.#importer.finish());
      } finally {
        await this.#end();
      }
    });
  }

  close(): Promise<void> {
    return this.#inTurn(() => this.#end());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #end(): Promise<void> {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#signal?.removeEventListener('abort', this.#onAbort);
    await this.#importer.close();
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#lastCall.then(work);
    this.#lastCall = result.catch(() => undefined);
    return result;
  }

  #whileOpen<T>(work: () => Promise<T>): Promise<T> {
    return this.#inTurn(() => {
      this.#signal?.throwIfAborted();
      if (this.#isOver) throw new AldbaranError('CLOSED', 'The import has ended; beginImport() starts or resumes one');
      return work();
    });
  }
}

/**
 * Starts or resumes an import, for a caller who is handed the chunks and must answer for each.
 *
 * @example
 * const incoming = await beginImport('state', { version, root });
 * await incoming.add(chunk); // for each chunk, in any order
 * if (incoming.isComplete) await incoming.finish();
 */
export async function beginImport(directory: string, options: TargetOptions, ...extra: []): Promise<StateImport> {
  checkNoOptions('beginImport', extra);
  checkOptions('options', options, TARGET_OPTIONS);
  return OpenImport.begin(resolveTarget(directory, options));
}
