import { bitAt, copyBytes, firstDifferingBit } from '../commitment/bits.js';
import { HASH_BYTES, LEAF_DEPTH, MAX_VERSION } from '../commitment/constants.js';
import type { HashSuite } from '../commitment/suite.js';
import { ByteReader, ByteWriter } from '../commitment/varint.js';
import { readDepth, readLeaf, readVersion, requireRoot, TAGS } from './encoding.js';
import type { LeafNode, Subtree, TreeNode } from './tree.js';

/** A subtree of a proof that has been checked against the root. */
export class Shown implements Subtree {
  readonly hash: Uint8Array;
  /** Undefined if the proof leaves it closed. */
  readonly node: TreeNode | undefined;
  wasUsed = false;
  readonly #reader: ByteReader;

  constructor(reader: ByteReader, hash: Uint8Array, node?: TreeNode) {
    this.#reader = reader;
    this.hash = hash;
    this.node = node;
  }

  open(): TreeNode {
    if (!this.node) throw this.#reader.fail('it leaves closed a subtree that is needed');
    this.wasUsed = true;
    return this.node;
  }
}

export interface PartialTree {
  top: Shown | undefined;
  /** The open nodes, leaves included. */
  opened: Shown[];
  /** The leaves and the closed subtrees in key order, which together hold the whole state. */
  fringe: Shown[];
}

export interface PartialOptions {
  /** More open nodes than this cannot be needed, so reading stops there. */
  maxOpened?: number;
  /** The hashes of the closed subtrees, in order, where the proof does not repeat them. */
  closedHashes?: readonly Uint8Array[];
}

interface Visitor<Result> {
  closed(hash: Uint8Array): Result;
  leaf(leaf: LeafNode): Result;
  inner(version: number, depth: number, left: Result, right: Result): Result;
}

interface Parsed<Result> {
  result: Result;
  /** Unknown for a closed subtree. */
  version?: number;
  /** Of any leaf shown below, which gives the subtree's prefix. */
  keyHash?: Uint8Array;
}

const ignore = (): void => {};

/**
 * Reads a partial tree and checks it against `root`, in three passes of rising cost: its shape, its hashes, and only
 * then an object for each node. So a forgery never costs more than a small multiple of its size.
 */
export function readPartialTree(
  reader: ByteReader,
  root: Uint8Array,
  suite: HashSuite,
  options: PartialOptions = {},
): PartialTree {
  const start = reader.offset;
  parse(reader, options, { closed: ignore, leaf: ignore, inner: ignore });
  // The later passes must see the same bytes, even if another thread shares the caller's.
  const bytes = copyBytes(reader.source, start, reader.offset);
  const reparse = <Result>(visitor: Visitor<Result>): Result | undefined =>
    parse(new ByteReader(bytes, reader.fail), options, visitor);

  const hashLog = new ByteWriter();
  const logged = (hash: Uint8Array): Uint8Array => (hashLog.bytes(hash), hash);
  const computed = reparse<Uint8Array>({
    closed: (hash) => hash,
    leaf: (leaf) => logged(suite.node(leaf.version, LEAF_DEPTH, leaf.keyHash, leaf.valueHash)),
    inner: (version, depth, left, right) => logged(suite.node(version, depth, left, right)),
  });
  requireRoot(reader, computed, root);

  const hashes = new ByteReader(hashLog.finish(), reader.fail);
  const opened: Shown[] = [];
  const fringe: Shown[] = [];
  const listed = (list: Shown[], subtree: Shown): Shown => (list.push(subtree), subtree);
  const open = (node: TreeNode): Shown => listed(opened, new Shown(reader, hashes.bytes(HASH_BYTES), node));
  const top = reparse<Shown>({
    closed: (hash) => listed(fringe, new Shown(reader, hash)),
    leaf: (leaf) => listed(fringe, open(leaf)),
    inner: (version, depth, left, right) => open({ kind: 'inner', version, depth, children: [left, right] }),
  });
  return { top, opened, fringe };
}

/** A statement has one proof only, so a node that its query never opened is a fault. */
export function requireAllUsed(reader: ByteReader, { opened }: PartialTree): void {
  if (!opened.every((subtree) => subtree.wasUsed)) throw reader.fail('it opens a node that is not needed');
}

function parse<Result>(reader: ByteReader, options: PartialOptions, visitor: Visitor<Result>): Result | undefined {
  const { maxOpened = Infinity, closedHashes } = options;
  let openedCount = 0;
  let closedCount = 0;

  // Depths rise and fit a byte, which bounds the recursion.
  function parseNode(tag: number, parentDepth: number, parentVersion: number): Parsed<Result> {
    if (tag === TAGS.closed) {
      if (closedCount === closedHashes?.length) throw reader.fail('a closed subtree is in the new tree only');
      return { result: visitor.closed(closedHashes ? closedHashes[closedCount++] : reader.bytes(HASH_BYTES)) };
    }
    if (++openedCount > maxOpened) throw reader.fail('it opens more nodes than can be needed');
    if (tag === TAGS.leaf) {
      const leaf = readLeaf(reader, parentVersion);
      return { result: visitor.leaf(leaf), version: leaf.version, keyHash: leaf.keyHash };
    }
    if (tag !== TAGS.inner) throw reader.fail(`a node has the tag ${tag}`);
    const depth = readDepth(reader, parentDepth);
    const version = readVersion(reader, parentVersion);
    const left = parseNode(reader.byte(), depth, version);
    const right = parseNode(reader.byte(), depth, version);
    if (Math.max(left.version ?? version, right.version ?? version) !== version) {
      throw reader.fail("a node's version is above both its children's");
    }
    if (!partAt(depth, left.keyHash, right.keyHash)) throw reader.fail('a leaf is not where its key hash leads');
    const result = visitor.inner(version, depth, left.result, right.result);
    return { result, version, keyHash: left.keyHash ?? right.keyHash };
  }

  const tag = reader.byte();
  const result = tag === TAGS.empty ? undefined : parseNode(tag, -1, MAX_VERSION).result;
  if (closedHashes && closedCount < closedHashes.length) throw reader.fail('a closed subtree is in the old tree only');
  return result;
}

function partAt(depth: number, left: Uint8Array | undefined, right: Uint8Array | undefined): boolean {
  if ((left && bitAt(left, depth) !== 0) || (right && bitAt(right, depth) !== 1)) return false;
  return !left || !right || firstDifferingBit(left, right) === depth;
}
