// One block's reads and writes. Only what differs at its end reaches the store, since putting an equal value would
// change the root.
import { KECCAK256_NULL } from '@ethereumjs/util';
import { equalHashes } from '../../commitment/bits.js';
import {
  accountKey,
  type AccountRecord,
  codeKey,
  copyOf,
  decodeAccount,
  encodeAccount,
  nameOf,
  storageKey,
} from './layout.js';
import { type EvmState, stateAfter, type States, type Write } from './states.js';

/** A draft without writes forgets what it has read at this many accounts and slots. */
const MAX_IDLE_READS = 2 ** 16;
const NOTHING: Uint8Array = new Uint8Array(0);

export const NEW_ACCOUNT: AccountRecord = {
  nonce: 0n,
  balance: 0n,
  codeHash: KECCAK256_NULL,
  storageId: 0,
  slotCount: 0,
};

interface Edited<Value> {
  readonly before: Value;
  now: Value;
}

interface Slot extends Edited<Uint8Array> {
  readonly slot: Uint8Array;
}

interface EditedAccount extends Edited<AccountRecord | undefined> {
  readonly address: Uint8Array;
  /** Of the storage that it has now. Clearing that drops the map, and leaves the stored slots out of reach. */
  slots: Map<string, Slot> | undefined;
}

function isSameAccount(a: AccountRecord, b: AccountRecord): boolean {
  const isSameStorage = a.storageId === b.storageId && a.slotCount === b.slotCount;
  return a.nonce === b.nonce && a.balance === b.balance && isSameStorage && equalHashes(a.codeHash, b.codeHash);
}

function isSameValue(a: Uint8Array, b: Uint8Array): boolean {
  return a === b || (a.length === b.length && a.every((byte, i) => byte === b[i]));
}

/** Arguments are known to be good. It keeps the values that it is given, and its results must not be changed. */
export class AccountEdits {
  readonly base: EvmState;
  /** Rises with each write and each undoing. */
  revision = 0;
  readonly #states: States;
  readonly #entries = new Map<string, EditedAccount>();
  readonly #codes = new Map<string, Edited<Uint8Array>>();
  readonly #undo: (() => void)[] = [];
  #readCount = 0;

  constructor(states: States, base: EvmState) {
    this.#states = states;
    this.base = base;
  }

  get mark(): number {
    return this.#undo.length;
  }

  revertTo(mark: number): void {
    for (; this.#undo.length > mark; this.revision++) this.#undo.pop()!();
  }

  account(address: Uint8Array): AccountRecord | undefined {
    return this.#entry(address).now;
  }

  putAccount(address: Uint8Array, nonce: bigint, balance: bigint, codeHash: Uint8Array): void {
    const entry = this.#entry(address);
    const { storageId, slotCount, codeHash: oldHash } = entry.now ?? NEW_ACCOUNT;
    const ownHash = equalHashes(codeHash, oldHash) ? oldHash : copyOf(codeHash);
    this.#set(entry, { nonce, balance, codeHash: ownHash, storageId, slotCount });
  }

  deleteAccount(address: Uint8Array): void {
    this.#dropStorage(this.#entry(address), undefined);
  }

  clearStorage(address: Uint8Array): void {
    const entry = this.#entry(address);
    this.#dropStorage(entry, { ...(entry.now ?? NEW_ACCOUNT), storageId: 0, slotCount: 0 });
  }

  code(address: Uint8Array): Uint8Array {
    const codeHash = this.account(address)?.codeHash;
    return !codeHash || equalHashes(codeHash, KECCAK256_NULL) ? NOTHING : this.#code(codeHash).now;
  }

  putCode(address: Uint8Array, codeHash: Uint8Array, code: Uint8Array): void {
    const { nonce, balance } = this.account(address) ?? NEW_ACCOUNT;
    if (code.length > 0) this.#set(this.#code(codeHash), code);
    this.putAccount(address, nonce, balance, codeHash);
  }

  storage(address: Uint8Array, slot: Uint8Array): Uint8Array {
    const entry = this.#entry(address);
    return entry.now?.slotCount ? this.#slot(entry, slot).now : NOTHING;
  }

  /** The account exists, and the value has no leading zero. */
  putStorage(address: Uint8Array, slot: Uint8Array, value: Uint8Array): void {
    const entry = this.#entry(address);
    const change = this.#slot(entry, slot);
    const growth = Math.sign(value.length) - Math.sign(change.now.length);
    this.#set(change, value);
    if (growth !== 0) this.#set(entry, { ...entry.now!, slotCount: entry.now!.slotCount + growth });
  }

  /** The state with the writes so far, which is the base itself if they change nothing. */
  result(): EvmState {
    if (this.#undo.length === 0) return this.base;
    const writes: Write[] = [];
    const newCodes = new Map<string, Write>();
    for (const { address, before, now, slots } of this.#entries.values()) {
      if (!now) {
        if (before) writes.push({ key: accountKey(address), value: undefined });
        continue;
      }
      const storageId = now.storageId || this.base.version + 1;
      for (const change of slots?.values() ?? []) {
        if (isSameValue(change.before, change.now)) continue;
        const value = change.now.length > 0 ? change.now : undefined;
        writes.push({ key: storageKey(address, storageId, change.slot), value });
      }
      const record = { ...now, storageId: now.slotCount > 0 ? storageId : 0 };
      if (!before || !isSameAccount(before, record))
        writes.push({ key: accountKey(address), value: encodeAccount(record) });
      if (equalHashes(now.codeHash, KECCAK256_NULL)) continue;
      const name = nameOf(now.codeHash);
      const code = this.#codes.get(name);
      if (code?.now.length && code.before.length === 0)
        newCodes.set(name, { key: codeKey(now.codeHash), value: code.now });
    }
    return stateAfter(this.base, writes.concat([...newCodes.values()]));
  }

  /** A draft on the same base with the same writes, whose mark is above 0 if this one's is. */
  copy(): AccountEdits {
    const copy = new AccountEdits(this.#states, this.base);
    if (this.#undo.length === 0) return copy;
    const copyOf = <Item>([name, item]: [string, Item]): [string, Item] => [name, { ...item }];
    for (const [name, entry] of this.#entries) {
      copy.#entries.set(name, { ...entry, slots: entry.slots && new Map(Array.from(entry.slots, copyOf)) });
    }
    for (const code of this.#codes) copy.#codes.set(...copyOf(code));
    copy.#undo.push(() => {});
    return copy;
  }

  #set<Value>(change: Edited<Value>, value: Value): void {
    const old = change.now;
    change.now = value;
    this.#undo.push(() => (change.now = old));
    this.revision++;
  }

  #dropStorage(entry: EditedAccount, account: AccountRecord | undefined): void {
    const { slots } = entry;
    entry.slots = undefined;
    this.#undo.push(() => (entry.slots = slots));
    this.#set(entry, account);
  }

  #read(key: Uint8Array): Uint8Array | undefined {
    this.#readCount++;
    return this.#states.read(this.base, key);
  }

  #entry(address: Uint8Array): EditedAccount {
    if (this.#readCount > MAX_IDLE_READS && this.#undo.length === 0) {
      this.#entries.clear();
      this.#codes.clear();
      this.#readCount = 0;
    }
    const name = nameOf(address);
    let entry = this.#entries.get(name);
    if (entry) return entry;
    const value = this.#read(accountKey(address));
    const before = value && decodeAccount(value);
    entry = { address: copyOf(address), before, now: before, slots: undefined };
    this.#entries.set(name, entry);
    return entry;
  }

  #slot(entry: EditedAccount, slot: Uint8Array): Slot {
    const name = nameOf(slot);
    let change = entry.slots?.get(name);
    if (change) return change;
    const { storageId } = entry.now!;
    const before = (storageId > 0 && this.#read(storageKey(entry.address, storageId, slot))) || NOTHING;
    change = { slot: copyOf(slot), before, now: before };
    (entry.slots ??= new Map()).set(name, change);
    return change;
  }

  #code(codeHash: Uint8Array): Edited<Uint8Array> {
    const name = nameOf(codeHash);
    let change = this.#codes.get(name);
    if (change) return change;
    const before = this.#read(codeKey(codeHash)) ?? NOTHING;
    this.#codes.set(name, (change = { before, now: before }));
    return change;
  }
}
