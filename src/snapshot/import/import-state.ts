import { checkNoOptions } from '../../commitment/extras.js';
import { checkBytes, checkOptions, describe, isBytes } from '../../commitment/guards.js';
import { ProofError, typeError } from '../../errors.js';
import type { Commit, Owned } from '../../results.js';
import { untilAborted } from '../../runtime/abortable.js';
import { Pacer } from '../../runtime/pacer.js';
import { resolveTarget, TARGET_OPTIONS, type TargetOptions } from './importer.js';
import { keyHashAt } from './spans.js';
import { OpenImport } from './state-import.js';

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

/** Stops at the first gap that the source leaves open, which `finish` then names. */
async function gather(open: OpenImport, source: ImportOptions['chunks'], signal?: AbortSignal): Promise<void> {
  const pacer = new Pacer(signal);
  let count = 0;
  const take = async (chunks: Chunks, isEnough: () => boolean): Promise<void> => {
    checkChunks(chunks);
    for await (const chunk of untilAborted(chunks, signal)) {
      const name = `chunks[${count++}]`;
      checkBytes(name, chunk);
      await open.add(chunk).catch((error: unknown) => {
        throw error instanceof ProofError ? new ProofError(`${name} is refused. ${error.message}`) : error;
      });
      if (isEnough()) return;
      if (pacer.isDue) await pacer.pause();
    }
  };
  if (typeof source !== 'function') return take(source, () => false);
  while (!open.isComplete) {
    const [gap] = open.gaps;
    await take(source({ start: keyHashAt(gap.from) }), () => open.isComplete || open.gaps[0].from >= gap.to);
    if (open.gaps[0]?.from === gap.from) return;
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
  const open = await OpenImport.begin(target);
  try {
    if (!open.isComplete) await gather(open, chunks, target.signal);
    return await open.finish();
  } finally {
    await open.close();
  }
}
