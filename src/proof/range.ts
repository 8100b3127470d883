import { compareHashes, copyBytes } from '../commitment/bits.js';
import { HASH_BYTES } from '../commitment/constants.js';
import { checkHash, checkInteger, checkOptions } from '../commitment/guards.js';
import type { HashSuite } from '../commitment/suite.js';
import type { ByteReader } from '../commitment/varint.js';
import { rangeError } from '../errors.js';
import { copyLeaf, MAX_PATH_NODES, openProof, requireEnd, startProof } from './encoding.js';
import { type PartialTree, readPartialTree, requireAllUsed } from './partial.js';
import { record, writeRecording } from './recording.js';
import type { Leaf, LeafNode, Tree } from './tree.js';
import { findLeaf, leafBefore, leavesOf } from './walk.js';

export interface RangeOptions {
  /** The lowest key hash, inclusive. By default 32 zero bytes. */
  start?: Uint8Array;
  /** The highest key hash, inclusive. By default 32 bytes of 0xff. */
  end?: Uint8Array;
  /** The most leaves in one page. By default there is no limit. */
  limit?: number;
}

/** `limit` is Infinity when there is none. */
export type ResolvedRange = Required<RangeOptions>;

export interface RangePage {
  /** In key hash order, with none left out from `start` up to `next`, or through `end` if there is no `next`. */
  leaves: Leaf[];
  /** If the page was cut short, the key hash of the range's next leaf: the `start` of the next page. */
  next: Uint8Array | undefined;
}

/** Checks, copies and completes a caller's range. */
export function resolveRange(options: RangeOptions = {}): ResolvedRange {
  checkOptions('range', options, ['start', 'end', 'limit']);
  const { start = new Uint8Array(HASH_BYTES), end = new Uint8Array(HASH_BYTES).fill(0xff), limit = Infinity } = options;
  checkHash('start', start);
  checkHash('end', end);
  if (limit !== Infinity) checkInteger('limit', limit, 1);
  if (compareHashes(start, end) > 0) throw rangeError('start must not be above end; both are key hashes, not keys');
  return { start: copyBytes(start), end: copyBytes(end), limit };
}

/** Opens the paths to the page's leaves and to its neighbour on each side. */
export function buildRangeProof(tree: Tree, { start, end, limit }: ResolvedRange): Uint8Array {
  const recording = record(tree);
  const previous = leafBefore(tree, start);
  if (previous) findLeaf(recording, previous.keyHash);
  let count = 0;
  let isCut = false;
  for (const { keyHash } of leavesOf(tree, start)) {
    findLeaf(recording, keyHash);
    if (compareHashes(keyHash, end) > 0) break;
    isCut = count === limit;
    if (isCut) break;
    count++;
  }
  const writer = startProof('range proof');
  writer.varint(count);
  writer.byte(Number(isCut));
  writeRecording(writer, recording);
  return writer.finish();
}

export function checkRangeProof(
  root: Uint8Array,
  { start, end, limit }: ResolvedRange,
  proof: Uint8Array,
  suite: HashSuite,
): RangePage {
  const reader = openProof('range proof', proof);
  const count = reader.varint();
  const cut = reader.byte();
  if (cut > 1) throw reader.fail(`its cut flag is ${cut}`);
  // An empty page that points onwards would let a prover keep its reader paging for ever.
  if (cut && count === 0) throw reader.fail('it is cut short before its first leaf');
  if (count > limit) throw reader.fail(`it has ${count} leaves, and the limit is ${limit}`);
  if (count * 2 * HASH_BYTES > reader.remaining) throw reader.fail(`it is too short for ${count} leaves`);
  const partial = readPartialTree(reader, root, suite, { maxOpened: (count + 2) * MAX_PATH_NODES });
  requireEnd(reader);

  // Nothing says which keys a closed subtree holds, except that they lie between the leaves shown on either side of it.
  const run = adjacentLeaves(reader, partial);
  const hasPrevious = run.length > 0 && compareHashes(run[0].keyHash, start) < 0;
  if (!hasPrevious && partial.top && !partial.fringe[0].node) throw reader.fail('it may hide leaves at the start');
  const leaves = run.slice(hasPrevious ? 1 : 0);
  if (leaves.length > 0 && compareHashes(leaves[0].keyHash, start) < 0) throw reader.fail('it begins before the range');

  if (leaves.length !== count && leaves.length !== count + 1) throw reader.fail(`it does not show ${count} leaves`);
  const following = leaves.length > count ? leaves.pop() : undefined;
  if (count > 0 && compareHashes(leaves[count - 1].keyHash, end) > 0) throw reader.fail('it goes beyond the range');
  if (!following && partial.top && !partial.fringe.at(-1)?.node) throw reader.fail('it may hide leaves at the end');
  const next = following && compareHashes(following.keyHash, end) <= 0 ? copyBytes(following.keyHash) : undefined;
  if (Boolean(next) !== Boolean(cut)) throw reader.fail('its cut flag does not fit the leaf after the page');
  return { leaves: leaves.map(copyLeaf), next };
}

/** The leaves shown, which must be neighbours in the whole tree, with nothing open but their paths. */
function adjacentLeaves(reader: ByteReader, partial: PartialTree): LeafNode[] {
  const run: LeafNode[] = [];
  partial.fringe.forEach(({ node }, index) => {
    if (node?.kind !== 'leaf') return;
    if (run.length > 0 && !partial.fringe[index - 1].node) throw reader.fail('it hides leaves between two it shows');
    findLeaf(partial.top, node.keyHash);
    run.push(node);
  });
  requireAllUsed(reader, partial);
  return run;
}
