import type { NodeHasher } from '../commitment/batch.js';
import { compareHashes, copyBytes } from '../commitment/bits.js';
import { HASH_BYTES } from '../commitment/constants.js';
import { checkHash, checkInteger, checkOptions } from '../commitment/guards.js';
import type { ByteReader } from '../commitment/varint.js';
import { rangeError } from '../errors.js';
import { MAX_PATH_NODES, openProof, requireEnd, startProof } from './encoding.js';
import { PartialTree } from './partial.js';
import { record, writeRecording } from './recording.js';
import type { Leaf, Tree } from './tree.js';
import { findLeaf, leafBefore, leavesOf } from './walk.js';

/** A range of key hashes, and not of keys. */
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

/** What `verifyRange` has verified. */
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

/** What a page of leaves or of changes begins with. */
export function readPageHeader(reader: ByteReader, limit: number): { count: number; isCut: boolean } {
  const count = reader.varint();
  const cut = reader.byte();
  if (cut > 1) throw reader.fail(`its cut flag is ${cut}`);
  // An empty page that points onwards would let a prover keep its reader paging for ever.
  if (cut && count === 0) throw reader.fail('it is cut short before its first leaf');
  if (count > limit) throw reader.fail(`it has ${count} leaves, and the limit is ${limit}`);
  if (count * 2 * HASH_BYTES > reader.remaining) throw reader.fail(`it is too short for ${count} leaves`);
  return { count, isCut: cut === 1 };
}

export function checkRangeProof(
  root: Uint8Array,
  { start, end, limit }: ResolvedRange,
  proof: Uint8Array,
  hasher: NodeHasher,
): RangePage {
  const reader = openProof('range proof', proof);
  const { count, isCut } = readPageHeader(reader, limit);
  const tree = new PartialTree(reader, root, hasher, { maxOpened: (count + 2) * MAX_PATH_NODES });
  requireEnd(reader);
  const keyHashOf = (leaf: number): Uint8Array => tree.hashOf(tree.children[2 * leaf]);

  // Nothing says which keys a closed subtree holds, except that they lie between the leaves shown on either side of it.
  const leaves: number[] = [];
  let startsClosed = false;
  let endsClosed = false;
  tree.visitFringe((node, isLeaf) => {
    if (isLeaf && endsClosed && leaves.length > 0) throw reader.fail('it hides leaves between two it shows');
    if (isLeaf) leaves.push(tree.follow(tree.top, keyHashOf(node)));
    startsClosed ||= leaves.length === 0;
    endsClosed = !isLeaf;
  });
  tree.requireAllUsed();

  if (leaves.length > 0 && compareHashes(keyHashOf(leaves[0]), start) < 0) leaves.shift();
  else if (startsClosed) throw reader.fail('it may hide leaves at the start');
  if (leaves.length > 0 && compareHashes(keyHashOf(leaves[0]), start) < 0)
    throw reader.fail('it begins before the range');

  if (leaves.length !== count && leaves.length !== count + 1) throw reader.fail(`it does not show ${count} leaves`);
  const following = leaves.length > count ? keyHashOf(leaves.pop()!) : undefined;
  if (count > 0 && compareHashes(keyHashOf(leaves[count - 1]), end) > 0) throw reader.fail('it goes beyond the range');
  if (!following && endsClosed) throw reader.fail('it may hide leaves at the end');
  const next = following && compareHashes(following, end) <= 0 ? copyBytes(following) : undefined;
  if (Boolean(next) !== isCut) throw reader.fail('its cut flag does not fit the leaf after the page');
  return { leaves: leaves.map((leaf) => tree.leafAt(leaf)), next };
}
