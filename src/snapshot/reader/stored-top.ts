// The levels of a stored tree above its partitions.
import { equalHashes } from '../../commitment/bits.js';
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_BITS, PARTITION_COUNT } from '../../commitment/partitions.js';
import { Top } from '../../proof/top.js';
import { TOP_STREAM, type Address } from '../format/address.js';
import type { Chain } from './chain.js';
import { NONE, Nodes, type StoredTree } from './nodes.js';
import { EntryReader } from './streams.js';

export interface TopLayout {
  /** The root of each partition that has keys. */
  partitions: (Address | undefined)[];
  /** The inner nodes above them, children first. `partition` is any one below the node. */
  nodes: { depth: number; partition: number; address: Address }[];
}

export function childOf({ children }: EntryReader, side: number): Address {
  return { sequence: children[3 * side], stream: children[3 * side + 1], offset: children[3 * side + 2] };
}

function readTopNode(chain: Chain, entry: EntryReader, { sequence, offset }: Address, minDepth: number): void {
  entry.read(sequence, TOP_STREAM, offset);
  if (entry.depth < minDepth) throw chain.blame([sequence], 'a node at the top of the tree is out of place');
}

/** Addresses only; nothing is hashed. */
export function readTopLayout(chain: Chain, rootAddress: Address | undefined): TopLayout {
  const layout: TopLayout = { partitions: Array.from({ length: PARTITION_COUNT }), nodes: [] };
  const entry = new EntryReader(chain.pages);
  let partition = -1;
  const visit = (address: Address, minDepth: number): void => {
    chain.catalog.vouch(address.sequence);
    if (address.stream !== TOP_STREAM) {
      if (address.stream <= partition) throw chain.blame([rootAddress!.sequence], 'the partitions are out of order');
      layout.partitions[(partition = address.stream)] = address;
      return;
    }
    readTopNode(chain, entry, address, minDepth);
    const { depth } = entry;
    for (const child of [childOf(entry, 0), childOf(entry, 1)]) visit(child, depth + 1);
    layout.nodes.push({ depth, partition, address });
  };
  if (rootAddress) visit(rootAddress, 0);
  return layout;
}

/** Nothing is hashed. */
export function findPartitionRoot(chain: Chain, root: Address | undefined, partition: number): Address | undefined {
  const entry = new EntryReader(chain.pages);
  for (let minDepth = 0; root?.stream === TOP_STREAM; minDepth = entry.depth + 1) {
    readTopNode(chain, entry, root, minDepth);
    root = childOf(entry, (partition >> (PARTITION_BITS - 1 - entry.depth)) & 1);
  }
  return root?.stream === partition ? root : undefined;
}

/** The partitions' roots and all above them, verified. */
export function loadTop(chain: Chain, tree: StoredTree): Top {
  const nodes = new Nodes(chain);
  nodes.reset(tree);
  const roots: number[] = [];
  const visit = (slot: number): void => {
    nodes.read(slot);
    if (nodes.streams[slot] !== TOP_STREAM) return void roots.push(slot);
    const left = nodes.open(slot);
    visit(left);
    visit(left + 1);
  };
  if (nodes.root !== NONE) visit(nodes.root);
  nodes.settle();
  const hashes = new Uint8Array(roots.length * HASH_BYTES);
  roots.forEach((slot, i) =>
    hashes.set(nodes.hashes.subarray(slot * HASH_BYTES, (slot + 1) * HASH_BYTES), i * HASH_BYTES),
  );
  const partitions = Uint16Array.from(roots, (slot) => nodes.streams[slot]);
  const top = new Top();
  top.update(
    [{ partitions, hashes, versions: Float64Array.from(roots, (slot) => nodes.versions[slot]) }],
    batchHasherOf(chain.suite),
  );
  if (!equalHashes(top.root(), tree.root)) throw misshapen(chain, tree.address!.sequence);
  return top;
}

export function misshapen(chain: Chain, sequence: number): Error {
  return chain.blame([sequence], 'its tree is not the one that its leaves make');
}
