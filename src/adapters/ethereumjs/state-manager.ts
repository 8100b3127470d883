// The EthereumJS VM reads and writes accounts, code and storage through a state manager. This one keeps them as plain
// keys of a store (layout.ts). A block's edits stay in memory, with checkpoints, until its root is asked for
// (draft.ts). The VM names states by root alone and may return to any, so states.ts finds each among the store's
// versions or the blocks beside them.
import type { AccountFields, Common, GenesisState, StateManagerInterface } from '@ethereumjs/common';
import { Account, type Address, KECCAK256_RLP } from '@ethereumjs/util';
import { keccak_256 } from '@noble/hashes/sha3.js';
import { equalHashes } from '../../commitment/bits.js';
import { checkNoOptions } from '../../commitment/extras.js';
import { checkHash, checkInteger, checkValue } from '../../commitment/guards.js';
import { AldbaranError, rangeError, typeError } from '../../errors.js';
import type { Hyades } from '../../hyades/hyades.js';
import type { PleiadesOptions } from '../../pleiades/types.js';
import { AccountEdits, NEW_ACCOUNT } from './draft.js';
import { writeGenesis } from './genesis.js';
import { ADDRESS_BYTES, checkAccount, checkBytes, copyOf, nameOf, WORD_BYTES } from './layout.js';
import { groundOf, type EvmState, States } from './states.js';

const DEFAULT_MAX_REORG_DEPTH = 128;
/** A read looks through each version that is not stored, so they are stored at this many, root or no root. */
const MAX_UNSTORED_VERSIONS = 64;
/** A genesis is looked for up to this version, as it may follow other writes, such as the VM's precompiles. */
const LAST_GENESIS_VERSION = 8;
/** No account has a storage root of its own. The EVM only asks whether it is that of the empty trie. */
const SOME_STORAGE = new Uint8Array(WORD_BYTES).fill(0xff);

/** For `AldbaranStateManager.open`: those of its store, and two of its own. */
export interface AldbaranStateManagerOptions extends PleiadesOptions {
  directory: string;
  /** The most versions that a block on an earlier state may drop from the directory. 128 by default. */
  maxReorgDepth?: number;
  /** Only its `customCrypto.keccak256` is used, for the hashes of code. */
  common?: Common;
}

type Keccak = (bytes: Uint8Array) => Uint8Array;

interface Checkpoint {
  readonly draft: AccountEdits;
  readonly mark: number;
}

/** A draft's result, whose root was asked for inside a checkpoint. */
interface Proposal {
  readonly draft: AccountEdits;
  readonly revision: number;
  readonly state: EvmState;
  /** Whether it is a block's result that equals the state before. */
  readonly isEmptyBlock?: boolean;
}

function bytesOf(address: Address): Uint8Array {
  const bytes = address?.bytes;
  if (bytes instanceof Uint8Array && bytes.length === ADDRESS_BYTES) return bytes;
  throw typeError('address must be an Address of @ethereumjs/util');
}

/**
 * The state of an EthereumJS VM, in a store. Its roots are not Ethereum's.
 *
 * @example
 * const stateManager = await AldbaranStateManager.open({ directory: 'store' });
 * const vm = await createVM({ stateManager });
 */
export class AldbaranStateManager implements StateManagerInterface {
  readonly originalStorageCache: StateManagerInterface['originalStorageCache'];
  readonly #states: States;
  readonly #keccak: Keccak;
  /** A copy never changes the store. */
  readonly #isCopy: boolean;
  readonly #checkpoints: Checkpoint[] = [];
  #draft: AccountEdits;
  #proposal: Proposal | undefined;
  /** What this manager last stored as a genesis, to which another call may add. */
  #genesis: EvmState | undefined;

  private constructor(states: States, draft: AccountEdits, keccak: Keccak, isCopy: boolean) {
    if (!(states instanceof States)) {
      throw typeError('a state manager is made with `await AldbaranStateManager.open({ directory })`');
    }
    this.#states = states;
    this.#draft = draft;
    this.#keccak = keccak;
    this.#isCopy = isCopy;
    const originals = new Map<string, Uint8Array>();
    this.originalStorageCache = {
      get: async (address, slot) => {
        checkBytes('a storage key', slot, WORD_BYTES);
        const name = nameOf(bytesOf(address)) + nameOf(slot);
        let value = originals.get(name);
        if (!value) originals.set(name, (value = await this.getStorage(address, slot)));
        return copyOf(value);
      },
      clear: () => originals.clear(),
    };
  }

  /** It stands on the newest state in the directory. */
  static async open(options: AldbaranStateManagerOptions, ...extra: []): Promise<AldbaranStateManager> {
    checkNoOptions('AldbaranStateManager.open', extra, 'all options go in its first argument');
    if (options?.directory === undefined) throw typeError('AldbaranStateManager.open needs { directory }');
    const { common, maxReorgDepth = DEFAULT_MAX_REORG_DEPTH, keepValues = true, ...storeOptions } = options;
    checkInteger('maxReorgDepth', maxReorgDepth, 0);
    const keccak = common?.customCrypto.keccak256 ?? keccak_256;
    const states = await States.open({ ...storeOptions, keepValues }, maxReorgDepth);
    return new AldbaranStateManager(states, new AccountEdits(states, states.head), keccak, false);
  }

  /** The directory's history, for proofs. It is closed with the manager. */
  get history(): Hyades {
    return this.#states.history;
  }

  // A loop guards each read, as the store may move on between the end of a wait and the next line.
  get #mustWait(): boolean {
    return !this.#states.canRead(this.#draft.base);
  }

  #wait(): Promise<void> {
    return this.#states.prepare(this.#draft.base);
  }

  async getAccount(address: Address): Promise<Account | undefined> {
    while (this.#mustWait) await this.#wait();
    const record = this.#draft.account(bytesOf(address));
    if (!record) return undefined;
    const storageRoot = copyOf(record.slotCount > 0 ? SOME_STORAGE : KECCAK256_RLP);
    return new Account(record.nonce, record.balance, storageRoot, copyOf(record.codeHash));
  }

  /** The account keeps its storage, whatever its `storageRoot`. */
  putAccount(address: Address, account?: Account): Promise<void> {
    return account === undefined ? this.deleteAccount(address) : this.modifyAccountFields(address, account);
  }

  async modifyAccountFields(address: Address, fields: AccountFields): Promise<void> {
    if (typeof fields !== 'object' || fields === null) throw typeError(`expected an account's fields, got ${fields}`);
    let { nonce, balance, codeHash } = fields;
    while (this.#mustWait) await this.#wait();
    const bytes = bytesOf(address);
    const old = this.#draft.account(bytes) ?? NEW_ACCOUNT;
    checkAccount((nonce ??= old.nonce), (balance ??= old.balance), (codeHash ??= old.codeHash));
    this.#draft.putAccount(bytes, nonce, balance, codeHash);
  }

  async deleteAccount(address: Address): Promise<void> {
    while (this.#mustWait) await this.#wait();
    this.#draft.deleteAccount(bytesOf(address));
  }

  async getCode(address: Address): Promise<Uint8Array> {
    while (this.#mustWait) await this.#wait();
    return copyOf(this.#draft.code(bytesOf(address)));
  }

  async getCodeSize(address: Address): Promise<number> {
    while (this.#mustWait) await this.#wait();
    return this.#draft.code(bytesOf(address)).length;
  }

  async putCode(address: Address, value: Uint8Array): Promise<void> {
    checkValue(value);
    const code = copyOf(value);
    while (this.#mustWait) await this.#wait();
    this.#draft.putCode(bytesOf(address), this.#keccak(code), code);
  }

  async getStorage(address: Address, slot: Uint8Array): Promise<Uint8Array> {
    checkBytes('a storage key', slot, WORD_BYTES);
    while (this.#mustWait) await this.#wait();
    return copyOf(this.#draft.storage(bytesOf(address), slot));
  }

  async putStorage(address: Address, slot: Uint8Array, value: Uint8Array): Promise<void> {
    checkBytes('a storage key', slot, WORD_BYTES);
    checkBytes('a storage value', value, 0, WORD_BYTES);
    let start = 0;
    while (value[start] === 0) start++;
    const trimmed = copyOf(value).slice(start);
    while (this.#mustWait) await this.#wait();
    const bytes = bytesOf(address);
    if (!this.#draft.account(bytes)) throw rangeError(`putStorage needs an account at ${address}; put one first`);
    this.#draft.putStorage(bytes, slot, trimmed);
  }

  async clearStorage(address: Address): Promise<void> {
    while (this.#mustWait) await this.#wait();
    this.#draft.clearStorage(bytesOf(address));
  }

  async checkpoint(): Promise<void> {
    this.#states.checkOpen();
    if (this.#checkpoints.length === 0) this.#endVersion();
    this.#checkpoints.push({ draft: this.#draft, mark: this.#draft.mark });
  }

  async commit(): Promise<void> {
    this.#closeCheckpoint('commit');
    if (this.#checkpoints.length > 0) return;
    const isBlock = this.#proposed !== undefined;
    const isEmptyBlock = this.#proposal?.isEmptyBlock;
    const state = this.#endVersion();
    if (isBlock) await this.#keep(state, isEmptyBlock);
    else if (!this.#isCopy && state.version - groundOf(state).version >= MAX_UNSTORED_VERSIONS) {
      await this.#states.extend(state);
    }
  }

  async revert(): Promise<void> {
    const { draft, mark } = this.#closeCheckpoint('revert');
    draft.revertTo(mark);
    this.#draft = draft;
  }

  /** Inside a checkpoint it only looks. Outside one it ends the version, and stores it. */
  async getStateRoot(): Promise<Uint8Array> {
    if (this.#checkpoints.length === 0) {
      const state = this.#endVersion();
      await this.#keep(state);
      return copyOf(state.root!);
    }
    const draft = this.#draft;
    const state = this.#proposed ?? draft.result();
    const isEmptyBlock = state === this.#checkpoints[0].draft.base;
    this.#proposal = { draft, revision: draft.revision, state, isEmptyBlock };
    return copyOf(await this.#states.rootOf(state));
  }

  /** Drops the writes whose root was never asked for. Going to an earlier state of the chain drops nothing else. */
  async setStateRoot(stateRoot: Uint8Array, _clearCache?: boolean): Promise<void> {
    const state = await this.#find(stateRoot);
    if (this.#checkpoints.length === 0) await this.#keep(state);
    this.#standOn(state);
    if (this.#checkpoints.length > 0) this.#proposal = { draft: this.#draft, revision: 0, state };
  }

  /**
   * Stands on the state, makes it the directory's newest and resolves once that would survive a crash. Later versions
   * are dropped, as in any reorg.
   *
   * @example
   * await stateManager.setHead(block.header.stateRoot);
   */
  async setHead(stateRoot: Uint8Array, ...extra: []): Promise<void> {
    checkNoOptions('setHead', extra);
    if (this.#isCopy) throw new AldbaranError('UNSUPPORTED', 'a shallowCopy() never changes the directory');
    this.#checkNoCheckpoint('set the head');
    const state = await this.#find(stateRoot);
    await this.#states.setHead(state);
    this.#standOn(state);
  }

  async hasStateRoot(root: Uint8Array): Promise<boolean> {
    try {
      await this.#find(root);
      return true;
    } catch (error) {
      const { code } = error as AldbaranError;
      if (code === 'UNKNOWN_VERSION' || code === 'ROLLED_BACK') return false;
      throw error;
    }
  }

  /**
   * Takes the accounts as `MerkleStateManager` does, and stores them as one version. Once the chain has begun it changes
   * nothing, and refuses a genesis that is not the chain's.
   */
  async generateCanonicalGenesis(genesis: GenesisState): Promise<void> {
    if (typeof genesis !== 'object' || genesis === null) throw typeError('the genesis must map addresses to accounts');
    this.#checkNoCheckpoint('write a genesis');
    if (this.#hasBegun) return this.#matchGenesis(genesis);
    const { mark } = this.#draft;
    try {
      await writeGenesis(this, genesis);
    } catch (error) {
      this.#draft.revertTo(mark);
      throw error;
    }
    await this.getStateRoot();
    this.#genesis = this.#draft.base;
  }

  /** For the VM's `reportPreimages`: Ethereum's hash of the address, which this store does not use. */
  getAppliedKey(address: Uint8Array): Uint8Array {
    return this.#keccak(address);
  }

  /** There is nothing to clear: what is held is one block's reads of a state that cannot change. */
  clearCaches(): void {}

  /** A manager on the state outside the open checkpoints. Neither sees the other's later writes. */
  shallowCopy(_downlevelCaches?: boolean): AldbaranStateManager {
    this.#states.checkOpen();
    const [outermost] = this.#checkpoints;
    const draft = outermost ? new AccountEdits(this.#states, outermost.draft.base) : this.#draft.copy();
    return new AldbaranStateManager(this.#states, draft, this.#keccak, true);
  }

  /** Resolves once the chain, with the writes on its head outside the open checkpoints, would survive a crash. */
  async flush(): Promise<void> {
    if (!this.#isCopy) await this.#states.settle(this.#settled());
    await this.#states.flush();
  }

  /** Flushes, and ends this manager and its copies. On a copy it does nothing. */
  async close(): Promise<void> {
    if (!this.#isCopy) await this.#states.close(this.#settled());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** The state whose root was last asked for, if nothing has been written since. */
  get #proposed(): EvmState | undefined {
    const proposal = this.#proposal;
    return proposal?.draft === this.#draft && proposal.revision === this.#draft.revision ? proposal.state : undefined;
  }

  get #hasBegun(): boolean {
    const { base, mark } = this.#draft;
    const last = this.#isCopy ? groundOf(base) : this.#states.head;
    return last.version > 0 && !(last === this.#genesis && base === last && mark === 0);
  }

  /** A chain whose first versions have been pruned cannot tell, and takes any genesis for its own. */
  async #matchGenesis(genesis: GenesisState): Promise<void> {
    await this.#states.flush();
    const versions = await this.history.versions({ from: 1, to: LAST_GENESIS_VERSION });
    for (const version of versions) {
      const state = await this.#find(await this.history.root(version));
      const trial = new AldbaranStateManager(this.#states, new AccountEdits(this.#states, state), this.#keccak, true);
      await writeGenesis(trial, genesis);
      if (trial.#draft.result() !== state) continue;
      if (this.#draft.base.version === 0) this.#standOn(state);
      return;
    }
    if (versions[0] !== 1) return;
    const problem = 'the directory holds a chain that began with another genesis, and is left as it is';
    throw new AldbaranError('ROOT_MISMATCH', `${problem}; a new chain needs a new directory`);
  }

  #checkNoCheckpoint(action: string): void {
    if (this.#checkpoints.length === 0) return;
    throw new AldbaranError('UNCOMMITTED_WRITES', `cannot ${action} while a checkpoint is open`);
  }

  #standOn(state: EvmState): void {
    this.#draft = new AccountEdits(this.#states, state);
    this.originalStorageCache.clear();
  }

  #endVersion(): EvmState {
    const state = this.#proposed ?? this.#draft.result();
    this.#proposal = undefined;
    this.#draft = new AccountEdits(this.#states, state);
    return state;
  }

  #settled(): EvmState {
    return this.#checkpoints[0]?.draft.base ?? this.#endVersion();
  }

  #closeCheckpoint(action: string): Checkpoint {
    this.#states.checkOpen();
    const checkpoint = this.#checkpoints.pop();
    if (!checkpoint) throw rangeError(`there is no checkpoint to ${action}`);
    if (this.#checkpoints.length === 0) this.originalStorageCache.clear();
    return checkpoint;
  }

  async #keep(state: EvmState, isEmptyBlock = false): Promise<void> {
    if (!this.#isCopy) return this.#states.adopt(state, isEmptyBlock);
    await this.#states.rootOf(state);
    this.#states.remember(state);
  }

  async #find(root: Uint8Array): Promise<EvmState> {
    checkHash('stateRoot', root);
    const own = [this.#proposal?.state, this.#draft.base].find((state) => state?.root && equalHashes(state.root, root));
    const state = own ?? (await this.#states.find(copyOf(root)));
    await this.#states.confirm(state);
    return state;
  }
}
