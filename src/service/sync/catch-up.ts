// Brings an open store up to a server's version, a block at a time. Each block is rooted in a view first, so one that
// does not give its root is never committed.
import { setTimeout as sleep } from 'node:timers/promises';
import { copyBytes, equalHashes } from '../../commitment/bits.js';
import { MAX_VERSION } from '../../commitment/constants.js';
import {
  checkHash,
  checkInteger,
  checkListener,
  checkOptions,
  checkSignal,
  checkVersion,
  describe,
} from '../../commitment/guards.js';
import { AldbaranError, ProofError, rangeError, typeError } from '../../errors.js';
import type { Pleiades } from '../../pleiades/pleiades.js';
import type { Commit } from '../../results.js';
import { unlessAborted } from '../../runtime/abortable.js';
import { toHex } from '../../runtime/hex.js';
import type { View } from '../../state/view.js';
import { RequestError } from '../client/transport.js';
import { BlockSource, type Page, type Piece, type Position } from './block-source.js';
import { Peers, SERVER_OPTIONS } from './peers.js';
import type { CatchUpOptions, CatchUpResult } from './types.js';

const DEFAULT_MAX_BLOCK_BYTES = 2 ** 30;
/** What a write counts for beside its key and value, so that empty ones are bounded too. */
const WRITE_BYTES = 32;

type Fault = RequestError | ProofError;

/** A fault of the server's that no status has told. */
function faultOf(serverCode: 'UNKNOWN_VERSION' | 'ROOT_MISMATCH', message: string): RequestError {
  return Object.assign(new RequestError(message), { serverCode });
}

function changedWithin({ version }: Commit): RequestError {
  return new RequestError(`The server was rolled back while it sent block ${version}`);
}

export class CatchUp {
  readonly #state: Pleiades;
  readonly #options: CatchUpOptions;
  readonly #peers: Peers<BlockSource>;
  readonly #maxBlockBytes: number;
  readonly #stop = new AbortController();
  /** On trial, the version that the store goes back to. */
  #vouched: number | undefined;
  #highest = -1;

  constructor(state: Pleiades, options: CatchUpOptions) {
    if (typeof state?.rollback !== 'function') throw typeError(`state must be a Pleiades, got ${describe(state)}`);
    checkOptions('options', options, [
      ...SERVER_OPTIONS,
      'version',
      'root',
      'rootOf',
      'maxBlockBytes',
      'onBlock',
      'signal',
    ]);
    const { version, root, maxBlockBytes = DEFAULT_MAX_BLOCK_BYTES } = options;
    if (version !== undefined || root !== undefined) checkVersion(version);
    if (root !== undefined) checkHash('root', root);
    checkListener('rootOf', options.rootOf);
    checkListener('onBlock', options.onBlock);
    checkInteger('maxBlockBytes', maxBlockBytes, 0);
    checkSignal(options.signal);
    this.#state = state;
    this.#options = { ...options, root: root && copyBytes(root) };
    this.#maxBlockBytes = maxBlockBytes;
    this.#peers = new Peers(options, (each) => new BlockSource(each), {
      action: version === undefined ? 'catch up' : `catch up to version ${version}`,
      pruned: 'every server has pruned the next block, or has not reached the version',
      otherRoot: 'no server leads from this state to the root. If this store is on another branch, roll it back',
      otherwise: 'no server gives the rest',
    });
  }

  /** Whether only the last block's root vouches for those before it. */
  get #isOnTrial(): boolean {
    return this.#options.root !== undefined && this.#options.rootOf === undefined;
  }

  async run(): Promise<CatchUpResult> {
    const { signal } = this.#options;
    signal?.throwIfAborted();
    this.#checkStart();
    const abort = (): void => this.#stop.abort(signal?.reason);
    signal?.addEventListener('abort', abort);
    const endWatch = this.#peers.watch((failure) => this.#stop.abort(failure));
    try {
      await this.#askInTurn();
      return { latest: this.#state.latest, faults: this.#peers.faults };
    } finally {
      endWatch();
      signal?.removeEventListener('abort', abort);
      await this.#dropUnvouched();
    }
  }

  #checkStart(): void {
    const [state, { version = Infinity, root }] = [this.#state, this.#options];
    const { latest } = state;
    const { stagedWrites, pendingCommits } = state.stats();
    if (stagedWrites + pendingCommits > 0) {
      throw new AldbaranError('UNCOMMITTED_WRITES', 'cannot catch up while the store has writes or commits under way');
    }
    this.#vouched = latest?.version;
    if (latest && latest.version > version) {
      throw rangeError(`cannot catch up to version ${version}: the store is at ${latest.version}`, 'INVALID_VERSION');
    }
    if (latest?.version === version && root && !equalHashes(latest.root, root)) {
      throw new AldbaranError('ROOT_MISMATCH', `The store has the root ${toHex(latest.root)} at version ${version}`);
    }
    if (this.#isOnTrial && (!latest || state.info().directory === undefined)) {
      throw typeError('root without rootOf needs a store with a directory and a version, to roll back to if it fails');
    }
  }

  async #dropUnvouched(): Promise<void> {
    const [state, vouched] = [this.#state, this.#vouched];
    if (this.#isOnTrial && vouched !== state.latest?.version) await state.rollback(vouched!);
  }

  /** Stays with a server for as long as it is not dropped and no other is ready sooner. */
  async #askInTurn(): Promise<void> {
    const [peers, { signal }] = [this.#peers, this.#stop];
    for (let last: BlockSource | undefined; ;) {
      const [source] = peers.all.filter(({ isDropped }) => !isDropped).sort((a, b) => a.resumesAt - b.resumesAt);
      // One server's false blocks would make the next look like the liar.
      if (source !== last) await this.#dropUnvouched();
      last = source;
      await sleep(Math.max(0, source.resumesAt - performance.now()), undefined, { signal }).catch(() => undefined);
      const failure = await this.#take(source);
      if (!failure) return;
      peers.name(source, source.fail(failure), failure.message);
      peers.throwIfLost();
    }
  }

  async #fetch(source: BlockSource, position: Position, to: number): Promise<Page | Fault> {
    const { signal } = this.#stop;
    try {
      return await source.fetch(position, to, signal);
    } catch (error) {
      if (signal.aborted || !(error instanceof RequestError || error instanceof ProofError)) throw error;
      return error;
    }
  }

  /** Resolves to the server's fault, if it has one. The caller's and the store's are thrown. */
  async #take(source: BlockSource): Promise<Fault | undefined> {
    const [state, { version }, { signal }] = [this.#state, this.#options, this.#stop];
    let to = version ?? MAX_VERSION;
    let position: Position | undefined = { from: (state.latest?.version ?? -1) + 1, partition: 0 };
    let open: (Commit & { view: View; bytes: number }) | undefined;
    try {
      while (position && position.from <= to) {
        const page: Page | Fault = await this.#fetch(source, position, to);
        if (page instanceof Error) return page;
        source.recover();
        for (const piece of page.pieces) {
          signal.throwIfAborted();
          open ??= { version: piece.version, root: piece.root, view: state.view({ version: piece.version }), bytes: 0 };
          if (open.version !== piece.version || !equalHashes(open.root, piece.root)) return changedWithin(open);
          if ((open.bytes += weightOf(piece)) > this.#maxBlockBytes) {
            return new ProofError(`Block ${piece.version} is larger than maxBlockBytes, ${this.#maxBlockBytes}`);
          }
          const refusal = await apply(open.view, piece);
          if (refusal) return refusal;
          if (!piece.isLast) break;
          const fault = await this.#commit(open.view, piece);
          if (fault) return fault;
          open = undefined;
        }
        // A server that keeps growing must not keep the call from ending.
        if (version === undefined) to = Math.min(to, page.newest);
        position = page.next;
      }
    } finally {
      open?.view.discard();
    }
    if (open) return changedWithin(open);
    if (version === undefined || state.latest?.version === version) return undefined;
    return faultOf('UNKNOWN_VERSION', `The server has no version ${version}`);
  }

  async #commit(view: View, { version, root: claimed }: Commit): Promise<RequestError | undefined> {
    const { rootOf, onBlock, root: finalRoot, version: finalVersion } = this.#options;
    const isFinal = finalRoot !== undefined && version === finalVersion;
    const trusted = isFinal ? finalRoot : await unlessAborted(rootOf?.(version), this.#stop.signal);
    if (rootOf) checkHash(`rootOf(${version})`, trusted);
    if (trusted && !equalHashes(trusted, claimed)) {
      return faultOf('ROOT_MISMATCH', `The server has the root ${toHex(claimed)} for version ${version}`);
    }
    const commit = await view.commit();
    if (isFinal) this.#vouched = version;
    if (version > this.#highest) this.#peers.noteProgress();
    this.#highest = Math.max(this.#highest, version);
    onBlock?.(commit);
    return undefined;
  }
}

function weightOf({ writes }: Piece): number {
  return writes.reduce((sum, { key, value }) => sum + WRITE_BYTES + key.length + (value?.length ?? 0), 0);
}

/** Writes the piece, and after a block's last holds the view against the root that the server gave. */
async function apply(view: View, { version, root: claimed, writes, isLast }: Piece): Promise<Fault | undefined> {
  try {
    for (const { key, value } of writes) {
      if (value === undefined) view.delete(key);
      else view.put(key, value);
    }
    const root = isLast ? await view.root() : claimed;
    if (equalHashes(root, claimed)) return undefined;
    return faultOf('ROOT_MISMATCH', `Its block ${version} gives ${toHex(root)} here, not ${toHex(claimed)}`);
  } catch (error) {
    // The store refuses rows and pages that do not fit its tables.
    const { code, message } = error as AldbaranError;
    if (!['TABLE_MISMATCH', 'TOO_LARGE', 'INVALID_ARGUMENT'].includes(code)) throw error;
    return faultOf('ROOT_MISMATCH', `Its block ${version} is refused: ${message}`);
  }
}
