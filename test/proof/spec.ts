// docs/proofs.md, written out naively over the model's trees. Nothing here uses src/.
// A proof is a plain object, so that tests can tamper with its parts before they encode it.
import { digest, hex } from '../support/model.js';
import { bit, nodesOf, pathOf, sharesPrefix } from './support.js';

export const LOWEST = new Uint8Array(32);
export const HIGHEST = new Uint8Array(32).fill(0xff);

export function varint(value) {
  const bytes = [];
  for (let rest = BigInt(value); bytes.length === 0 || rest > 0n; rest >>= 7n) {
    bytes.push(Number(rest & 127n) | (rest > 127n ? 128 : 0));
  }
  return bytes;
}

export const plainLeaf = ({ keyHash, valueHash, version }) => ({ keyHash, valueHash, version });

/** A model with what tests ask of it often. */
export function stateOf(model) {
  const tree = model.tree();
  return { model, hash: model.hash, tree, root: tree?.hash ?? LOWEST, leaves: model.sorted().map(plainLeaf) };
}

export function partialOf(tree, isOpen) {
  if (!tree) return { kind: 'empty' };
  if (!isOpen(tree)) return { kind: 'closed', hash: tree.hash };
  const node = tree.open();
  return node.kind === 'leaf' ? node : { ...node, children: node.children.map((child) => partialOf(child, isOpen)) };
}

const leafBytes = (leaf) => [varint(leaf.version), leaf.keyHash, leaf.valueHash];

function nodeBytes(node, withHashes) {
  if (node.kind === 'empty') return [[0]];
  if (node.kind === 'closed') return withHashes ? [[1], node.hash] : [[1]];
  if (node.kind === 'leaf') return [[2], ...leafBytes(node)];
  return [[3, node.depth], varint(node.version), ...node.children.flatMap((child) => nodeBytes(child, withHashes))];
}

export function encode({ format, steps, leaf, count, cut, trees }) {
  const pieces = [[format]];
  if (steps) {
    pieces.push(varint(steps.length + (leaf ? 1 : 0)));
    pieces.push(...steps.flatMap(({ depth, version, sibling }) => [[depth], varint(version), sibling]));
    if (leaf) pieces.push(...leafBytes(leaf));
  } else {
    if (count !== undefined) pieces.push(varint(count), [cut]);
    trees.forEach((tree, index) => pieces.push(...nodeBytes(tree, index === 0 || format === 6)));
  }
  const bytes = new Uint8Array(pieces.reduce((sum, piece) => sum + piece.length, 0));
  pieces.reduce((offset, piece) => (bytes.set(piece, offset), offset + piece.length), 0);
  return bytes;
}

export function keyProof(tree, keyHash) {
  const path = pathOf(tree, keyHash).map((subtree) => subtree.open());
  const leaf = path.pop();
  const steps = path.map(({ depth, version, children }) => ({
    depth,
    version,
    sibling: children[1 - bit(keyHash, depth)].hash,
  }));
  return { format: 1, steps, leaf };
}

const pathsTo = (tree, keyHashes) => new Set(keyHashes.flatMap((keyHash) => pathOf(tree, keyHash)));
const showing = (tree, opened) => [partialOf(tree, (subtree) => opened.has(subtree))];

export const multiProof = (tree, keyHashes) => ({ format: 2, trees: showing(tree, pathsTo(tree, keyHashes)) });

export function pageOf({ leaves }, { start = LOWEST, end = HIGHEST, limit = Infinity }) {
  const inRange = leaves.filter(
    ({ keyHash }) => Buffer.compare(start, keyHash) <= 0 && Buffer.compare(keyHash, end) <= 0,
  );
  return { leaves: inRange.slice(0, limit), next: inRange[limit]?.keyHash };
}

export function rangeProof(state, range) {
  const { leaves, next } = pageOf(state, range);
  const below = state.leaves.filter(({ keyHash }) => Buffer.compare(keyHash, range.start ?? LOWEST) < 0).length;
  const shown = state.leaves.slice(Math.max(0, below - 1), below + leaves.length + 1).map(({ keyHash }) => keyHash);
  return { format: 3, count: leaves.length, cut: next ? 1 : 0, trees: showing(state.tree, pathsTo(state.tree, shown)) };
}

export function changesOf(before, after) {
  const [olds, news] = [before, after].map(({ leaves }) => new Map(leaves.map((leaf) => [hex(leaf.keyHash), leaf])));
  const content = (leaf) => leaf && `${hex(leaf.valueHash)} ${leaf.version}`;
  return [...new Set([...olds.keys(), ...news.keys()])]
    .sort()
    .filter((id) => content(olds.get(id)) !== content(news.get(id)))
    .map((id) => ({ keyHash: (olds.get(id) ?? news.get(id)).keyHash, before: olds.get(id), after: news.get(id) }));
}

export function changeProof(oldTree, newTree) {
  const lackedBy = (other) => {
    const hashes = new Set(nodesOf(other).map((subtree) => hex(subtree.hash)));
    return (subtree) => !hashes.has(hex(subtree.hash));
  };
  return { format: 4, trees: [partialOf(oldTree, lackedBy(newTree)), partialOf(newTree, lackedBy(oldTree))] };
}

export function changePageOf(before, after, range) {
  const { leaves, next } = pageOf({ leaves: changesOf(before, after) }, range);
  return { changes: leaves, next };
}

export function changePage(before, after, range) {
  const { changes, next } = changePageOf(before, after, range);
  const { start = LOWEST } = range;
  const opened = [before, after].map(({ tree }) => pathsTo(tree, [start]));
  const isFromStart = (subtree) =>
    nodesOf(subtree).every((below) => below.open().children || Buffer.compare(below.open().keyHash, start) >= 0);
  const lists = [before, after].map(({ tree }) => {
    const path = pathOf(tree, start);
    const split = (subtree) =>
      path.includes(subtree) && subtree.open().children && sharesPrefix(subtree, start)
        ? subtree.open().children.flatMap(split)
        : [subtree].filter(isFromStart);
    return tree ? split(tree) : [];
  });
  for (let found = 0; found <= changes.length && lists.some((list) => list.length > 0);) {
    const heads = lists.map((list) => list[0]);
    if (heads[0] && heads[1] && hex(heads[0].hash) === hex(heads[1].hash)) {
      for (const list of lists) list.shift();
      continue;
    }
    heads.forEach((head, side) => opened[side].add(head));
    const nodes = heads.map((head) => head?.open());
    const depth = Math.min(...nodes.map((node) => node?.depth ?? Infinity));
    const [lowest] = nodes.flatMap((node) => (node?.keyHash ? [hex(node.keyHash)] : [])).sort();
    nodes.forEach((node, side) => {
      if (node?.depth === depth) lists[side].splice(0, 1, ...node.children);
      else if (depth === Infinity && node && hex(node.keyHash) === lowest) lists[side].shift();
    });
    if (depth === Infinity) found++;
  }
  const trees = [before, after].flatMap(({ tree }, side) => showing(tree, opened[side]));
  return { format: 6, count: changes.length, cut: next ? 1 : 0, trees };
}

export function witness({ tree, hash }, writes, after) {
  const keyHashes = writes.map(({ key }) => digest(hash, key));
  const opened = pathsTo(tree, keyHashes).add(tree);
  for (const subtree of nodesOf(tree)) {
    const { children = [], depth, version } = subtree.open();
    children.forEach((child, side) => {
      const keepsVersion = (leaf) =>
        leaf.version >= version && bit(leaf.keyHash, depth) === side && sharesPrefix(subtree, leaf.keyHash);
      if (child.open().version === version && !after.leaves.some(keepsVersion)) opened.add(children[1 - side]);
    });
  }
  return { format: 5, trees: showing(tree, opened) };
}
