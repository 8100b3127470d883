import { copyBytes } from '../commitment/bits.js';
import type { HashSuite } from '../commitment/suite.js';
import { AldbaranError } from '../errors.js';
import { copyLeaf, openProof, requireEnd, startProof } from './encoding.js';
import { type PartialTree, readPartialTree, type Shown } from './partial.js';
import { record, type Recording, writeRecording } from './recording.js';
import type { Leaf, Subtree, Tree } from './tree.js';
import { diffForests, diffTrees } from './walk.js';

/** No `before` is an insert and no `after` a delete. A value that was put again differs in its version alone. */
export interface Change {
  keyHash: Uint8Array;
  before: Leaf | undefined;
  after: Leaf | undefined;
}

/** Opens, in each tree, exactly the nodes that the other lacks. */
export function buildChangeProof(
  oldTree: Tree,
  newTree: Tree,
  { maxChanges = Infinity }: { maxChanges?: number } = {},
): Uint8Array {
  const before = record(oldTree);
  const after = record(newTree);
  const changes = diffTrees(before, after);
  for (let count = 1; !changes.next().done; count++) {
    if (count > maxChanges) {
      throw new AldbaranError(
        'LIMIT_EXCEEDED',
        `More than ${maxChanges} keys changed; ask for versions closer together`,
      );
    }
  }
  // To line the trees up, the walk also looks into some subtrees that they share.
  const [seenBefore, seenAfter] = [hashesSeen(before), hashesSeen(after)];
  closeShared(before, seenAfter);
  closeShared(after, seenBefore);

  const writer = startProof('change proof');
  writeRecording(writer, before);
  writeRecording(writer, after, { omitHashes: true });
  return writer.finish();
}

/**
 * Both trees are built from the same closed subtrees, so whatever those hold is unchanged, wherever it lies, and every
 * other leaf of both states is shown.
 */
export function checkChangeProof(
  oldRoot: Uint8Array,
  newRoot: Uint8Array,
  proof: Uint8Array,
  suite: HashSuite,
): Change[] {
  const reader = openProof('change proof', proof);
  const before = readPartialTree(reader, oldRoot, suite);
  const closedHashes = before.fringe.filter(({ node }) => !node).map(({ hash }) => hash);
  const after = readPartialTree(reader, newRoot, suite, { closedHashes });
  requireEnd(reader);

  const openedBefore = new Set(before.opened.map(identify));
  if (after.opened.some((subtree) => openedBefore.has(identify(subtree)))) {
    throw reader.fail('it opens a node that both trees share');
  }
  return Array.from(diffForests(leavesShown(before), leavesShown(after)), (change) => ({
    keyHash: copyBytes(change.keyHash),
    before: change.before && copyLeaf(change.before),
    after: change.after && copyLeaf(change.after),
  }));
}

function identify({ hash }: Subtree): string {
  return Reflect.apply(String.fromCharCode, undefined, hash);
}

function hashesSeen(recording: Recording | undefined): Set<string> {
  const hashes = new Set<string>();
  recording?.visit((subtree) => hashes.add(identify(subtree)));
  return hashes;
}

function closeShared(recording: Recording | undefined, otherHashes: ReadonlySet<string>): void {
  recording?.visit((subtree) => {
    if (subtree.node && otherHashes.has(identify(subtree))) subtree.node = undefined;
  });
}

function leavesShown({ fringe }: PartialTree): Shown[] {
  return fringe.filter(({ node }) => node);
}
