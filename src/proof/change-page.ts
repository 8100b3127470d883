// A page of the changes between two states. The proof is what one walk opens of both trees, and the verifier repeats
// that walk, so it is complete for the same reason that the walk is.
import type { NodeHasher } from '../commitment/batch.js';
import { compareHashes, equalHashes } from '../commitment/bits.js';
import { type Change, copyChange } from './changes.js';
import { openProof, requireEnd, startProof } from './encoding.js';
import { PartialTree } from './partial.js';
import { readPageHeader, type ResolvedRange } from './range.js';
import { record, writeRecording } from './recording.js';
import type { Tree } from './tree.js';
import { diffTrees, type LeafChange } from './walk.js';

/** What `verifyChangePage` has verified. */
export interface ChangePage {
  /** In key hash order, with none left out from `start` up to `next`, or through `end` if there is no `next`. */
  changes: Change[];
  /** If the page was cut short, the key hash of the range's next change: the `start` of the next page. */
  next: Uint8Array | undefined;
}

/** Returns the change that follows the page, if the states have one. */
function walkPage(
  oldTree: Tree,
  newTree: Tree,
  { start, end, limit }: ResolvedRange,
  take: (change: LeafChange) => void,
): LeafChange | undefined {
  let count = 0;
  for (const change of diffTrees(oldTree, newTree, start)) {
    if (count++ === limit || compareHashes(change.keyHash, end) > 0) return change;
    take(change);
  }
  return undefined;
}

export function buildChangePage(oldTree: Tree, newTree: Tree, range: ResolvedRange): Uint8Array {
  const [before, after] = [record(oldTree), record(newTree)];
  let count = 0;
  const following = walkPage(before, after, range, () => count++);
  const writer = startProof('change page');
  writer.varint(count);
  writer.byte(Number(following !== undefined && compareHashes(following.keyHash, range.end) <= 0));
  writeRecording(writer, before);
  writeRecording(writer, after);
  return writer.finish();
}

export function checkChangePage(
  oldRoot: Uint8Array,
  newRoot: Uint8Array,
  range: ResolvedRange,
  proof: Uint8Array,
  hasher: NodeHasher,
): ChangePage {
  const reader = openProof('change page', proof);
  const { count, isCut } = readPageHeader(reader, range.limit);
  const before = new PartialTree(reader, oldRoot, hasher);
  const after = new PartialTree(reader, newRoot, hasher);
  requireEnd(reader);

  // A first walk keeps nothing, so that a refusal takes no memory for each change.
  const walk = (take: (change: LeafChange) => void): LeafChange | undefined =>
    walkPage(before.asTree(), after.asTree(), { ...range, limit: count }, take);
  let found = 0;
  const following = walk(() => found++);
  if (found !== count) throw reader.fail(`it does not show ${count} changes`);
  const next = following && compareHashes(following.keyHash, range.end) <= 0 ? following.keyHash : undefined;
  if (Boolean(next) !== isCut) throw reader.fail('its cut flag does not fit the change after the page');
  before.requireAllUsed();
  after.requireAllUsed();
  if (count === 0 && !following && range.start.every((byte) => byte === 0) && !equalHashes(oldRoot, newRoot)) {
    throw reader.fail('it shows no change between two roots that differ, so one of them is made up');
  }

  const changes: Change[] = [];
  walk((change) => changes.push(copyChange(change)));
  return { changes, next };
}
