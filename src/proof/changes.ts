import { compareHashes, copyBytes, equalHashes } from '../commitment/bits.js';
import { HASH_BYTES, LEAF_DEPTH } from '../commitment/constants.js';
import type { HashSuite } from '../commitment/suite.js';
import type { ByteReader } from '../commitment/varint.js';
import { AldbaranError } from '../errors.js';
import { copyLeaf, openProof, requireEnd, requireRoot, startProof } from './encoding.js';
import { record, type Recording, writeRecording } from './recording.js';
import { countNodes, scanTree, type Visitor } from './scan.js';
import type { Leaf, Subtree, Tree } from './tree.js';
import { diffTrees } from './walk.js';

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
        `More than ${maxChanges} keys changed; proveChangePage() proves them a page at a time`,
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

/** What is kept of one tree: a few bytes for each leaf and closed subtree, as the proof may yet be refused. */
interface Outline {
  /** Where the hashes of each lie in the proof. */
  closedAt: Uint32Array;
  leafAt: Uint32Array;
  leafVersions: Float64Array;
  /** For each closed subtree and the next, the node at which they part: twice its depth, plus 1 if it shows a leaf. */
  forks: Uint16Array;
}

interface Summary {
  hash: Uint8Array;
  /** The index of the last closed subtree below, or -1. */
  lastClosed: number;
  showsLeaf: boolean;
}

function readOutline(reader: ByteReader, root: Uint8Array, suite: HashSuite, known?: Uint32Array): Outline {
  const { closed, leaves } = countNodes(reader, { closedAt: known });
  const closedAt = known ?? new Uint32Array(closed);
  const [leafAt, leafVersions, forks] = [new Uint32Array(leaves), new Float64Array(leaves), new Uint16Array(closed)];
  const hashAt = (at: number): Uint8Array => reader.source.subarray(at, at + HASH_BYTES);
  let [closedCount, leafCount] = [0, 0];
  const visitor: Visitor<Summary> = {
    closed(at) {
      closedAt[closedCount] = at;
      return { hash: hashAt(at), lastClosed: closedCount++, showsLeaf: false };
    },
    leaf(version, at) {
      leafAt[leafCount] = at;
      leafVersions[leafCount++] = version;
      return {
        hash: suite.node(version, LEAF_DEPTH, hashAt(at), hashAt(at + HASH_BYTES)),
        lastClosed: -1,
        showsLeaf: true,
      };
    },
    inner(version, depth, left, right) {
      const showsLeaf = left.showsLeaf || right.showsLeaf;
      if (left.lastClosed >= 0 && right.lastClosed >= 0) forks[left.lastClosed] = 2 * depth + Number(showsLeaf);
      const lastClosed = Math.max(left.lastClosed, right.lastClosed);
      return { hash: suite.node(version, depth, left.hash, right.hash), lastClosed, showsLeaf };
    },
  };
  requireRoot(reader, scanTree(reader, visitor, { closedAt: known })?.hash, root);
  return { closedAt, leafAt, leafVersions, forks };
}

/** Pairs the leaves of two trees by key hash. The changes are views of the proof. */
function* pairLeaves(proof: Uint8Array, olds: Outline, news: Outline): Generator<Change, void, undefined> {
  const leafOf = ({ leafAt, leafVersions }: Outline, index: number): Leaf | undefined => {
    if (index === leafAt.length) return undefined;
    const [keyHash, valueHash] = [leafAt[index], leafAt[index] + HASH_BYTES].map((at) =>
      proof.subarray(at, at + HASH_BYTES),
    );
    return { keyHash, valueHash, version: leafVersions[index] };
  };
  for (let i = 0, j = 0; i < olds.leafAt.length || j < news.leafAt.length;) {
    let [before, after] = [leafOf(olds, i), leafOf(news, j)];
    const order = before && after ? compareHashes(before.keyHash, after.keyHash) : 0;
    if (order > 0) before = undefined;
    if (order < 0) after = undefined;
    if (before) i++;
    if (after) j++;
    yield { keyHash: (before ?? after)!.keyHash, before, after };
  }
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
  const olds = readOutline(reader, oldRoot, suite);
  const news = readOutline(reader, newRoot, suite, olds.closedAt);
  requireEnd(reader);

  // Two subtrees part where their keys do, in any state. With no change below it, that node is the same in both.
  for (let i = 0; i + 1 < olds.forks.length; i++) {
    if (olds.forks[i] >> 1 !== news.forks[i] >> 1)
      throw reader.fail('it moves a subtree, so one of the roots is made up');
    if (((olds.forks[i] | news.forks[i]) & 1) === 0) throw reader.fail('it opens a node with no change below it');
  }
  for (const { before, after } of pairLeaves(reader.source, olds, news)) {
    if (before && before.version === after?.version && equalHashes(before.valueHash, after.valueHash)) {
      throw reader.fail('it opens a node that both trees share');
    }
  }
  return Array.from(pairLeaves(reader.source, olds, news), copyChange);
}

export function copyChange({ keyHash, before, after }: Change): Change {
  return { keyHash: copyBytes(keyHash), before: before && copyLeaf(before), after: after && copyLeaf(after) };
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
