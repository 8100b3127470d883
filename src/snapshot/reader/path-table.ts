// Queries of one key. The upper levels of the last tree asked about stay in the table, verified, for the next query.
import { bitAt } from '../../commitment/bits.js';
import { HASH_BITS, HASH_BYTES } from '../../commitment/constants.js';
import { MAX_VARINT_BYTES, writeVarint } from '../../commitment/varint.js';
import { FORMATS } from '../../proof/encoding.js';
import { viewOf } from '../../runtime/flat.js';
import type { Address } from '../format/address.js';
import type { Chain } from './chain.js';
import { HASH_WORDS, IS_OPEN, NONE, Nodes, SLOT_BYTES, type StoredLeaf, type StoredTree } from './nodes.js';

/** An opened node takes its children's slots, and those of their inputs. */
const SLOTS_PER_NODE = 4;
/** Left free for the longest path. */
const PATH_SLOTS = SLOTS_PER_NODE * (HASH_BITS + 2);

const PROOF = new Uint8Array((HASH_BITS + 3) * (1 + MAX_VARINT_BYTES + HASH_BYTES));
const PROOF_VIEW = viewOf(PROOF);

export class PathTable {
  readonly #chain: Chain;
  readonly #nodes: Nodes;
  readonly #keptSlots: number;
  /** About as deep as the table has room for. */
  readonly #keptDepth: number;
  /** What the table holds. */
  #held: { address: StoredTree['address']; branch: number } | undefined;
  /** The first node of the last path that is not kept, and the table's size before it was opened. */
  #cut = NONE;
  #cutCount = 0;
  /** The last path's nodes, from the root to the leaf. */
  readonly #path = new Uint32Array(HASH_BITS + 1);
  #length = 0;

  constructor(chain: Chain) {
    this.#chain = chain;
    this.#nodes = new Nodes(chain);
    const slotBits = Math.floor(Math.log2(Math.max(1, chain.pathBytes / SLOT_BYTES)));
    this.#keptSlots = 2 ** slotBits - PATH_SLOTS;
    this.#keptDepth = slotBits - 2;
  }

  /** Verified against the tree's root. */
  find(tree: StoredTree, keyHash: Uint8Array): StoredLeaf | undefined {
    this.#length = 0;
    if (!tree.address) return undefined;
    this.#chain.pages.verifying(() => this.#follow(tree, keyHash));
    const leaf = this.#path[this.#length - 1];
    return this.#nodes.departure(leaf, keyHash) === HASH_BITS ? this.#nodes.leafAt(leaf) : undefined;
  }

  #holds({ address }: StoredTree): boolean {
    return this.#held?.address === address && this.#held?.branch === this.#chain.catalog.branch;
  }

  /** Where the key's path leaves the table. The tree is a stored one, and not empty. */
  frontier(tree: StoredTree, keyHash: Uint8Array): Address {
    if (!this.#holds(tree)) return tree.address!;
    const { flags, links, depths, root } = this.#nodes;
    let slot = root;
    while (flags[slot] & IS_OPEN) slot = links[slot] + bitAt(keyHash, depths[slot]);
    return this.#nodes.addressOf(slot);
  }

  #follow(tree: StoredTree, keyHash: Uint8Array): void {
    const nodes = this.#nodes;
    const path = this.#path;
    const held = this.#held;
    const isHeld = this.#holds(tree);
    this.#held = undefined;
    if (!isHeld) nodes.reset(tree);
    else if (this.#cut !== NONE) nodes.close(this.#cut, this.#cutCount);
    this.#cut = NONE;
    let [slot, length] = [nodes.root, 0];
    for (nodes.read(slot); !nodes.isLeaf((path[length++] = slot)); nodes.read(slot)) {
      const depth = nodes.depths[slot];
      if (
        this.#cut === NONE &&
        !(nodes.flags[slot] & IS_OPEN) &&
        (depth >= this.#keptDepth || nodes.count > this.#keptSlots)
      ) {
        this.#cut = slot;
        this.#cutCount = nodes.count;
      }
      slot = nodes.open(slot) + ((keyHash[depth >> 3] >> (7 - (depth & 7))) & 1);
    }
    nodes.settle();
    this.#length = length;
    // A replayed tree counts the partitions that each query touches.
    if (!tree.replayed) this.#held = isHeld ? held : { address: tree.address, branch: this.#chain.catalog.branch };
  }

  /** The key proof of the last `find`: the bytes of `buildKeyProof`, straight from the table. Good until the next call. */
  proof(): Uint8Array {
    const { words, versions, depths, links } = this.#nodes;
    const [path, length] = [this.#path, this.#length];
    const [proof, view] = [PROOF, PROOF_VIEW];
    const writeHashes = (at: number, slot: number, count: number): number => {
      for (let i = 0; i < count * HASH_WORDS; i++) view.setInt32(at + 4 * i, words[slot * HASH_WORDS + i], true);
      return at + count * HASH_BYTES;
    };
    proof[0] = FORMATS['key proof'];
    let at = writeVarint(proof, 1, length);
    for (let step = 0; step + 1 < length; step++) {
      proof[at] = depths[path[step]];
      at = writeHashes(writeVarint(proof, at + 1, versions[path[step]]), path[step + 1] ^ 1, 1);
    }
    if (length > 0) at = writeHashes(writeVarint(proof, at, versions[path[length - 1]]), links[path[length - 1]], 2);
    return proof.subarray(0, at);
  }
}
