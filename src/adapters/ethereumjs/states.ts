// The states that a manager and its copies stand on: the store's versions, and blocks in memory on top of them.
import { equalHashes } from '../../commitment/bits.js';
import { AldbaranError } from '../../errors.js';
import { Hyades } from '../../hyades/hyades.js';
import type { PastState } from '../../hyades/past-state.js';
import { Pleiades } from '../../pleiades/pleiades.js';
import type { PleiadesOptions } from '../../pleiades/types.js';
import type { View } from '../../state/view.js';
import { toHex } from '../../runtime/hex.js';
import type { Commit } from '../../results.js';
import { encodeVersion, nameOf, VERSION_KEY } from './layout.js';

/** How many states outside the store can be found by their root, besides those of one deepest reorg. */
const SPARE_SIDE_STATES = 128;

export interface Write {
  readonly key: Uint8Array;
  readonly value: Uint8Array | undefined;
}

interface SideBlock {
  readonly parent: EvmState;
  readonly writes: readonly Write[];
  index?: Map<string, Write>;
}

/** What it holds never changes. Where that lies does, as it enters the store or a reorg takes it out. */
export interface EvmState {
  readonly version: number;
  root?: Uint8Array;
  /** Set while it is not in the store. */
  sideBlock?: SideBlock;
  /** The number of reorgs when it was last seen in the store. */
  seenAt?: number;
  past?: PastState;
}

export function stateAfter(parent: EvmState, writes: Write[]): EvmState {
  if (writes.length === 0) return parent;
  const version = parent.version + 1;
  writes.push({ key: VERSION_KEY, value: encodeVersion(version) });
  return { version, sideBlock: { parent, writes } };
}

/** The stored state that it lies on. */
export function groundOf(state: EvmState): EvmState {
  while (state.sideBlock) state = state.sideBlock.parent;
  return state;
}

/** From the one on the ground up to `state`. */
function layeredStates(state: EvmState): EvmState[] {
  const states: EvmState[] = [];
  for (; state.sideBlock; state = state.sideBlock.parent) states.push(state);
  return states.reverse();
}

function writeTo(target: Pick<View, 'put' | 'delete'>, { writes }: SideBlock): void {
  for (const { key, value } of writes) {
    if (value) target.put(key, value);
    else target.delete(key);
  }
}

export class States {
  readonly history: Hyades;
  readonly #store: Pleiades;
  readonly #maxReorgDepth: number;
  /** By root, oldest first. */
  readonly #sideStates = new Map<string, EvmState>();
  #head: EvmState;
  /**
   * An earlier state on which a block has changed nothing. That is a reorg, or an old block that is being run again, in
   * which case a later state follows. So the versions after it stay until it is known which.
   */
  #emptyBlock: EvmState | undefined;
  #reorgCount = 0;
  #queue: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;

  private constructor(store: Pleiades, history: Hyades, head: Commit, maxReorgDepth: number) {
    this.#store = store;
    this.history = history;
    this.#head = { ...head, seenAt: 0 };
    this.#maxReorgDepth = maxReorgDepth;
  }

  static async open(options: PleiadesOptions & { directory: string }, maxReorgDepth: number): Promise<States> {
    const { directory, hash } = options;
    const store = await Pleiades.open(options);
    try {
      // The empty state is a version too, so that a reorg can reach it.
      const head = store.latest ?? (await store.commit({ version: 0 }));
      const recorded = await store.get(VERSION_KEY);
      const isEmpty = head.version === 0 && store.stats().keys === 0;
      if (!isEmpty && (!recorded || Buffer.compare(recorded, encodeVersion(head.version)) !== 0)) {
        const problem = `version ${head.version} of ${directory} was not written by AldbaranStateManager`;
        throw new AldbaranError('NOT_A_STORE', problem);
      }
      await store.flush();
      // A node must be able to follow any reorg, however rare its snapshots are.
      const history = await Hyades.open({ directory, hash, maxRebuildWrites: Number.MAX_SAFE_INTEGER });
      return new States(store, history, head, maxReorgDepth);
    } catch (error) {
      await store.close().catch(() => {});
      throw error;
    }
  }

  get head(): EvmState {
    return this.#head;
  }

  /** Whether `read` can answer now. If not, `prepare` it and ask again. */
  canRead(state: EvmState): boolean {
    const { version, seenAt, past } = groundOf(state);
    return seenAt === this.#reorgCount && (version === this.#head.version || past !== undefined) && !this.#closing;
  }

  prepare(state: EvmState): Promise<void> {
    return this.#inTurn(async () => void (await this.#sourceOf(await this.#locate(state))));
  }

  /** The result must not be changed. */
  read(state: EvmState, key: Uint8Array): Uint8Array | undefined {
    for (let name; state.sideBlock; state = state.sideBlock.parent) {
      const index = (state.sideBlock.index ??= new Map(
        state.sideBlock.writes.map((write) => [nameOf(write.key), write]),
      ));
      const write = index.get((name ??= nameOf(key)));
      if (write) return write.value;
    }
    return (state.version === this.#head.version ? this.#store : state.past!).getSync(key);
  }

  rootOf(state: EvmState): Promise<Uint8Array> {
    return this.#inTurn(() => this.#rootOf(state));
  }

  find(root: Uint8Array): Promise<EvmState> {
    return this.#inTurn(async () => {
      const known = equalHashes(root, this.#head.root!) ? this.#head : this.#sideStates.get(nameOf(root));
      if (known) return known;
      await this.#store.flush();
      const past = await this.history.at({ root });
      return { version: past.version, root, past, seenAt: this.#reorgCount };
    });
  }

  /** Lets `find` find a state whose root is known, though the store may not have it. */
  remember(state: EvmState): void {
    if (!state.sideBlock) return;
    const name = nameOf(state.root!);
    this.#sideStates.delete(name);
    this.#sideStates.set(name, state);
    if (this.#sideStates.size <= this.#maxReorgDepth + SPARE_SIDE_STATES) return;
    this.#sideStates.delete(this.#sideStates.keys().next().value!);
  }

  /** Throws unless the state can still be read. What was opened for it before may have been pruned since. */
  confirm(state: EvmState): Promise<void> {
    return this.#inTurn(async () => {
      const ground = await this.#locate(state);
      if (ground.version !== this.#head.version) await this.#openPast(ground);
    });
  }

  /** Sees to it that the store has the state, by a reorg if need be. */
  adopt(state: EvmState, isEmptyBlock = false): Promise<void> {
    return this.#inTurn(async () => {
      await this.#adopt(state);
      if (isEmptyBlock && state.version < this.#head.version) this.#emptyBlock = state;
      else if (this.#emptyBlock && state.version > this.#emptyBlock.version) this.#emptyBlock = undefined;
    });
  }

  /** Makes the state the store's newest, durably. */
  setHead(state: EvmState): Promise<void> {
    return this.#inTurn(async () => {
      await this.#adopt(state);
      if (state.version !== this.#head.version) await this.#rollBackTo(state);
      await this.#store.flush();
    });
  }

  /** Stores the state if that takes no reorg. */
  extend(state: EvmState): Promise<void> {
    return this.#inTurn(() => this.#extend(state));
  }

  /** The same for the state that the manager has ended on, which settles what an empty block meant. */
  settle(state: EvmState): Promise<void> {
    return this.#inTurn(async () => {
      const ground = groundOf(state);
      if (this.#emptyBlock && equalHashes(ground.root!, this.#emptyBlock.root!)) {
        const refusal = this.#refusalOfReorg(ground);
        this.#emptyBlock = undefined;
        if (refusal) process.emitWarning(refusal.message, { type: 'AldbaranWarning', code: refusal.code });
        else await this.#rollBackTo(ground);
      }
      await this.#extend(state);
    });
  }

  flush(): Promise<void> {
    return this.#inTurn(() => this.#store.flush());
  }

  /** `last` is stored first, if that takes no reorg. */
  close(last: EvmState): Promise<void> {
    return (this.#closing ??= this.settle(last)
      .finally(() => this.history.close())
      .finally(() => this.#store.close()));
  }

  checkOpen(): void {
    if (this.#closing) throw new AldbaranError('CLOSED', 'the state manager is closed');
  }

  #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    this.checkOpen();
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }

  async #adopt(state: EvmState): Promise<void> {
    const ground = await this.#locate(state);
    if (ground === state) return;
    if (ground.version !== this.#head.version) {
      await this.#rootOf(state);
      if (await this.#isStored(state)) return this.#markStored(state);
      await this.#rollBackTo(ground);
    }
    await this.#commitUpTo(state);
  }

  async #extend(state: EvmState): Promise<void> {
    if (state.sideBlock && (await this.#locate(state)).version === this.#head.version) await this.#commitUpTo(state);
  }

  /** Its ground, once it is sure that no reorg has taken that away. */
  async #locate(state: EvmState): Promise<EvmState> {
    for (;;) {
      const ground = groundOf(state);
      if (ground.seenAt === this.#reorgCount) return ground;
      if (await this.#isStored(ground)) this.#markStored(ground);
      else ground.sideBlock = this.#sideStates.get(nameOf(ground.root!))?.sideBlock ?? refuseDropped(ground);
    }
  }

  async #isStored({ version, root }: EvmState): Promise<boolean> {
    if (version >= this.#head.version) return equalHashes(root!, this.#head.root!);
    await this.#store.flush();
    return equalHashes(root!, await this.history.root(version));
  }

  #markStored(state: EvmState): void {
    state.sideBlock = state.past = undefined;
    state.seenAt = this.#reorgCount;
    this.#sideStates.delete(nameOf(state.root!));
  }

  async #sourceOf(ground: EvmState): Promise<Pleiades | PastState> {
    if (ground.version === this.#head.version) return this.#store;
    return ground.past ?? this.#openPast(ground);
  }

  async #openPast(ground: EvmState): Promise<PastState> {
    await this.#store.flush();
    return (ground.past = await this.history.at({ version: ground.version, root: ground.root }));
  }

  async #rootOf(state: EvmState): Promise<Uint8Array> {
    if (state.root) return state.root;
    const source = await this.#sourceOf(await this.#locate(state));
    const views: View[] = [];
    try {
      for (const { version, sideBlock } of layeredStates(state)) {
        views.push((views.at(-1) ?? source).view({ version }));
        writeTo(views.at(-1)!, sideBlock!);
      }
      return (state.root = await views.at(-1)!.root());
    } finally {
      views[0]?.discard();
    }
  }

  async #commitUpTo(top: EvmState): Promise<void> {
    for (const state of layeredStates(top)) {
      const view = this.#store.view({ version: state.version });
      writeTo(view, state.sideBlock!);
      const parent = this.#head;
      // The store answers for the new state from the call on, so readers of the old head must turn to the files.
      this.#head = state;
      try {
        state.root = (await view.commit()).root;
      } catch (error) {
        this.#head = parent;
        this.#reorgCount++;
        throw error;
      }
      this.#markStored(state);
    }
  }

  #refusalOfReorg(ground: EvmState): AldbaranError | undefined {
    const depth = this.#head.version - ground.version;
    if (depth <= this.#maxReorgDepth) return undefined;
    const problem = `keeping this state would drop ${depth} versions, and maxReorgDepth is ${this.#maxReorgDepth}`;
    return new AldbaranError('LIMIT_EXCEEDED', `${problem}; to leave the chain as it is, work on a shallowCopy()`);
  }

  /** The blocks that it drops become side states, so that the chain can return to them. */
  async #rollBackTo(ground: EvmState): Promise<void> {
    const depth = this.#head.version - ground.version;
    const refusal = this.#refusalOfReorg(ground);
    if (refusal) throw refusal;
    await this.#store.flush();
    const dropped: EvmState[] = [];
    for (let parent = ground; dropped.length < depth; dropped.push(parent)) {
      const version = parent.version + 1;
      const writes: Write[] = [];
      for await (const { key, after } of this.history.diff(parent.version, version)) writes.push({ key, value: after });
      parent = { version, root: await this.history.root(version), sideBlock: { parent, writes } };
    }
    // No state can be read until it has been located again, which waits for this turn to end.
    this.#reorgCount++;
    this.#emptyBlock = undefined;
    await this.#store.rollback(ground.version);
    for (const state of dropped) this.remember(state);
    this.#markStored((this.#head = ground));
  }
}

function refuseDropped({ root }: EvmState): never {
  throw new AldbaranError('ROLLED_BACK', `a reorg dropped the state ${toHex(root!)}; run its blocks again`);
}
