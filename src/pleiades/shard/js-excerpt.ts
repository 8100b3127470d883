// An excerpt is the part of a JS tree that a proof needs. A shard cuts it, and the calling thread builds the proof.
import { bitAt } from '../../commitment/bits.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { ByteReader, ByteWriter } from '../../commitment/varint.js';
import { buildRangeProof, type ResolvedRange } from '../../proof/build.js';
import { readLeaf, TAGS, writeLeaf } from '../../proof/encoding.js';
import { record, type Recording } from '../../proof/recording.js';
import type { Subtree, Tree, TreeNode } from '../../proof/tree.js';
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import type { PartitionRange } from './tree.js';

export interface Selection {
  /** Key hashes, one after another, whose paths are wanted. */
  paths: Uint8Array;
  /** The partition that each path goes through: another than the key's if that one is empty. */
  partitions: number[];
  /** Whether the siblings along each path are wanted too. */
  withSiblings: boolean[];
  /** Partitions whose top node alone is wanted. */
  tops: number[];
  range: ResolvedRange | undefined;
}

/** Joins a shard's partitions as the real top would, but without hashes or versions, which a range's walk ignores. */
function standInTop(treeOf: (partition: number) => Tree, first: number, depth: number): Tree {
  const width = PARTITION_COUNT >> depth;
  if (width === 1) return treeOf(first);
  const left = standInTop(treeOf, first, depth + 1);
  const right = standInTop(treeOf, first + width / 2, depth + 1);
  if (!left || !right) return left ?? right;
  return { hash: left.hash, open: () => ({ kind: 'inner', version: 0, depth, children: [left, right] }) };
}

function openPath(top: Subtree, keyHash: Uint8Array, withSiblings: boolean): void {
  for (let node = top.open(); node.kind === 'inner'; node = node.children[bitAt(keyHash, node.depth)].open()) {
    if (withSiblings) node.children[1 - bitAt(keyHash, node.depth)].open();
  }
}

export function cutExcerpts(
  selection: Selection,
  { first, end }: PartitionRange,
  treeOf: (partition: number) => Tree,
): Uint8Array {
  const recordings = new Map<number, Recording | undefined>();
  const recordingOf = (partition: number): Recording | undefined => {
    if (partition < first || partition >= end) return undefined;
    if (!recordings.has(partition)) recordings.set(partition, record(treeOf(partition)));
    return recordings.get(partition);
  };
  selection.partitions.forEach((partition, i) => {
    const recording = recordingOf(partition);
    if (recording) openPath(recording, selection.paths.subarray(i * HASH_BYTES), selection.withSiblings[i]);
  });
  for (const partition of selection.tops) recordingOf(partition)?.open();
  // Whatever the whole tree's range proof opens in this shard, the same proof over the shard alone opens too.
  if (selection.range) buildRangeProof(standInTop(recordingOf, 0, 0), selection.range);

  const output = new ByteWriter();
  for (const [partition, recording] of recordings) {
    if (!recording?.node) continue;
    output.varint(partition);
    recording.visit(({ hash, node }) => {
      output.bytes(hash);
      output.byte(TAGS[node?.kind ?? 'closed']);
      if (node?.kind === 'leaf') writeLeaf(output, node);
      else if (node) for (const field of [node.version, node.depth]) output.varint(field);
    });
  }
  return output.finish();
}

export function missingNode(): never {
  throw new Error('a proof needs a node that no shard sent');
}

function readSubtree(input: ByteReader): Subtree {
  const hash = input.bytes(HASH_BYTES);
  const tag = input.byte();
  if (tag === TAGS.closed) return { hash, open: missingNode };
  const node: TreeNode =
    tag === TAGS.leaf
      ? readLeaf(input, Infinity)
      : {
          kind: 'inner',
          version: input.varint(),
          depth: input.varint(),
          children: [readSubtree(input), readSubtree(input)],
        };
  return { hash, open: () => node };
}

export function readExcerpts(replies: readonly Uint8Array[]): Map<number, Subtree> {
  const excerpts = new Map<number, Subtree>();
  for (const reply of replies) {
    const input = new ByteReader(reply, (problem) => new Error(`a shard's excerpt is damaged: ${problem}`));
    while (input.remaining > 0) excerpts.set(input.varint(), readSubtree(input));
  }
  return excerpts;
}
