// Verified inner nodes, found by their hash, in one flat array. A node takes a tenth of what it does as objects and
// gives the garbage collector nothing to trace, which decides the rate of proofs once a state outgrows the cache.
import { HASH_BYTES } from '../../commitment/constants.js';
import type { Address } from '../../snapshot/format/address.js';

export interface Link {
  readonly hash: Uint8Array;
  readonly address: Address;
}

export interface LinkedNode<Child extends Link = Link> {
  readonly version: number;
  readonly depth: number;
  readonly children: readonly [Child, Child];
}

// A slot holds the node's own hash, two links, the version, the depth, and the time of its last use (0 if empty).
const LINK_BYTES = HASH_BYTES + 10;
const LEFT_AT = HASH_BYTES;
const RIGHT_AT = LEFT_AT + LINK_BYTES;
const VERSION_AT = RIGHT_AT + LINK_BYTES;
const VERSION_BYTES = 7;
const DEPTH_AT = VERSION_AT + VERSION_BYTES;
const USED_AT = DEPTH_AT + 1;
const SLOT_BYTES = USED_AT + 4;
/** A hash may lie in any slot of one set, and displaces the one that was used longest ago. */
const SET_BYTES = 4 * SLOT_BYTES;
const MAX_TABLE_BYTES = 2 ** 31;
const MAX_TIME = 2 ** 32 - 1;

export class NodeTable {
  readonly #setCount: number;
  #bytes: Buffer;
  #time = 1;

  constructor(maxBytes: number) {
    this.#setCount = Math.max(1, Math.floor(Math.min(maxBytes, MAX_TABLE_BYTES) / SET_BYTES));
    this.#bytes = Buffer.alloc(this.#setCount * SET_BYTES);
  }

  /** A new array costs no memory until it is used, unlike one that is wiped. */
  clear(): void {
    this.#bytes = Buffer.alloc(this.#bytes.length);
    this.#time = 1;
  }

  /** Called for each query. */
  tick(): void {
    if (++this.#time > MAX_TIME) this.clear();
  }

  #setOf(hash: Uint8Array): number {
    return (((hash[0] << 22) | (hash[1] << 14) | (hash[2] << 6) | (hash[3] >> 2)) % this.#setCount) * SET_BYTES;
  }

  #holds(slot: number, hash: Uint8Array): boolean {
    const bytes = this.#bytes;
    for (let i = 0; i < HASH_BYTES; i++) if (bytes[slot + i] !== hash[i]) return false;
    return bytes.readUInt32LE(slot + USED_AT) !== 0;
  }

  /** The node is a copy, so it outlasts its slot. */
  get<Child extends Link>(hash: Uint8Array, toChild: (link: Link) => Child): LinkedNode<Child> | undefined {
    const bytes = this.#bytes;
    for (let set = this.#setOf(hash), slot = set; slot < set + SET_BYTES; slot += SLOT_BYTES) {
      if (!this.#holds(slot, hash)) continue;
      bytes.writeUInt32LE(this.#time, slot + USED_AT);
      return {
        version: bytes.readUInt32LE(slot + VERSION_AT) + bytes.readUIntLE(slot + VERSION_AT + 4, 3) * 2 ** 32,
        depth: bytes[slot + DEPTH_AT],
        children: [toChild(this.#readLink(slot + LEFT_AT)), toChild(this.#readLink(slot + RIGHT_AT))],
      };
    }
    return undefined;
  }

  set(hash: Uint8Array, { version, depth, children }: LinkedNode): void {
    const bytes = this.#bytes;
    const set = this.#setOf(hash);
    let slot = set;
    for (let other = set + SLOT_BYTES; other < set + SET_BYTES; other += SLOT_BYTES) {
      if (bytes.readUInt32LE(other + USED_AT) < bytes.readUInt32LE(slot + USED_AT)) slot = other;
    }
    bytes.set(hash, slot);
    this.#writeLink(slot + LEFT_AT, children[0]);
    this.#writeLink(slot + RIGHT_AT, children[1]);
    bytes.writeUInt32LE(version % 2 ** 32, slot + VERSION_AT);
    bytes.writeUIntLE(Math.floor(version / 2 ** 32), slot + VERSION_AT + 4, 3);
    bytes[slot + DEPTH_AT] = depth;
    bytes.writeUInt32LE(this.#time, slot + USED_AT);
  }

  #readLink(at: number): Link {
    const bytes = this.#bytes;
    const hash = new Uint8Array(HASH_BYTES);
    for (let i = 0; i < HASH_BYTES; i++) hash[i] = bytes[at++];
    const address = {
      sequence: bytes.readUInt32LE(at),
      offset: bytes.readUInt32LE(at + 4),
      stream: bytes.readUInt16LE(at + 8),
    };
    return { hash, address };
  }

  #writeLink(at: number, { hash, address }: Link): void {
    const bytes = this.#bytes;
    bytes.set(hash, at);
    at = bytes.writeUInt32LE(address.sequence, at + HASH_BYTES);
    at = bytes.writeUInt32LE(address.offset, at);
    bytes.writeUInt16LE(address.stream, at);
  }
}
