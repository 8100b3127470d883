import { checkNoOptions } from '../../commitment/extras.js';
import { checkBytes, checkOptions, describe, isBytes } from '../../commitment/guards.js';
import { owned } from '../../commitment/owned.js';
import { AldbaranError, ProofError, typeError } from '../../errors.js';
import type { Commit, Owned } from '../../results.js';
import { Pacer } from '../../runtime/pacer.js';
import { Importer, resolveTarget, TARGET_OPTIONS, type TargetOptions } from './importer.js';
import { hexAt, keyHashAt, type Span } from './spans.js';

/** The pieces of a state, as a past state's `chunks()` gives them. */
export type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** For `importState`: the state that is trusted, and its chunks, which are not. */
export interface ImportOptions extends TargetOptions {
  /**
   * In any order; they may overlap. A function is asked for those from each key hash at which some are still missing,
   * so an import that carries on takes none twice.
   */
  chunks: Chunks | ((range: { start: Uint8Array }) => Chunks);
}

function checkChunks(chunks: unknown): void {
  const isObject = typeof chunks === 'object' && chunks !== null && !isBytes(chunks);
  if (isObject && (Symbol.iterator in chunks || Symbol.asyncIterator in chunks)) return;
  throw typeError(`chunks must be an iterable of Uint8Arrays, async or not, got ${describe(chunks)}`);
}

function incomplete({ from, to }: Span): Error {
  const problem = `The chunks ended without the keys from ${hexAt(from)} to ${hexAt(to - 1n)}`;
  const error = new AldbaranError('INVALID_PROOF', `${problem}. Those that came are kept; import again with the rest`);
  return Object.assign(error, { start: keyHashAt(from) });
}

class Gatherer {
  readonly #importer: Importer;
  readonly #signal: AbortSignal | undefined;
  #count = 0;

  constructor(importer: Importer, signal: AbortSignal | undefined) {
    this.#importer = importer;
    this.#signal = signal;
  }

  async gather(source: ImportOptions['chunks']): Promise<void> {
    const importer = this.#importer;
    if (typeof source !== 'function') await this.#take(source, () => false);
    while (importer.gaps.length > 0) {
      const [gap] = importer.gaps;
      const isClosed = (): boolean => importer.gaps.length === 0 || importer.gaps[0].from >= gap.to;
      if (typeof source === 'function') await this.#take(source({ start: keyHashAt(gap.from) }), isClosed);
      if (importer.gaps[0]?.from === gap.from) throw incomplete(importer.gaps[0]);
    }
  }

  async #take(chunks: Chunks, isEnough: () => boolean): Promise<void> {
    checkChunks(chunks);
    const pacer = new Pacer(this.#signal);
    for await (const chunk of chunks) {
      this.#signal?.throwIfAborted();
      await this.#importer.keep(chunk, this.#verify(chunk));
      if (isEnough()) return;
      if (pacer.isDue) await pacer.pause();
    }
  }

  #verify(chunk: Uint8Array): Span {
    const name = `chunks[${this.#count++}]`;
    checkBytes(name, chunk);
    try {
      return this.#importer.verify(chunk);
    } catch (error) {
      throw error instanceof ProofError ? new ProofError(`${name} is refused. ${error.message}`) : error;
    }
  }
}

/**
 * Makes a new directory a store whose first version is `version`, from chunks that need not be trusted.
 *
 * @example
 * await importState('copy', { version: past.version, root: past.root, chunks: past.chunks() });
 */
export async function importState(directory: string, options: ImportOptions, ...extra: []): Promise<Owned<Commit>> {
  checkNoOptions('importState', extra);
  checkOptions('options', options, [...TARGET_OPTIONS, 'chunks']);
  const target = resolveTarget(directory, options);
  const { chunks } = options;
  if (typeof chunks !== 'function') checkChunks(chunks);
  return owned(Importer.run(target, (importer) => new Gatherer(importer, target.signal).gather(chunks)));
}
