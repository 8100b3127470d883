// Ways to tamper with a proof, as spec.ts describes one.

const flipped = (hash, byte) => hash.with(byte, hash[byte] ^ 1);

/** Every partial tree of `tree`. Short of a hash collision, no other bytes lead to its root. */
export function allPartials(tree) {
  if (!tree) return [{ kind: 'empty' }];
  const closed = { kind: 'closed', hash: tree.hash };
  const node = tree.open();
  if (node.kind === 'leaf') return [closed, node];
  const [lefts, rights] = node.children.map(allPartials);
  return [closed, ...lefts.flatMap((left) => rights.map((right) => ({ ...node, children: [left, right] })))];
}

function alteredVersions(part) {
  const versions = [BigInt(part.version) - 1n, BigInt(part.version) + 1n, BigInt(part.version) + 2n ** 52n];
  return versions.filter((version) => version >= 0n).map((version) => ({ ...part, version }));
}

const alteredDepths = (part) => [1, 255].map((change) => ({ ...part, depth: (part.depth + change) % 256 }));

const alteredLeaves = (leaf) => [
  ...alteredVersions(leaf),
  { ...leaf, keyHash: flipped(leaf.keyHash, 31) },
  { ...leaf, valueHash: flipped(leaf.valueHash, 0) },
  { ...leaf, keyHash: leaf.valueHash, valueHash: leaf.keyHash },
];

/** The partial tree with one node dropped, added, swapped or altered. */
function alteredNodes(node) {
  if (node.kind === 'empty') return [{ kind: 'closed', hash: new Uint8Array(32) }];
  if (node.kind === 'closed') return [{ kind: 'empty' }, { ...node, hash: flipped(node.hash, 7) }];
  if (node.kind === 'leaf') {
    const pair = [0, 1].map((last) => ({ ...node, keyHash: node.keyHash.with(31, (node.keyHash[31] & 0xfe) | last) }));
    return [
      { kind: 'empty' },
      { kind: 'inner', depth: 255, version: node.version, children: pair },
      ...alteredLeaves(node),
    ];
  }
  const [left, right] = node.children;
  const childPairs = [
    [right, left],
    [left, left],
    ...alteredNodes(left).map((altered) => [altered, right]),
    ...alteredNodes(right).map((altered) => [left, altered]),
  ];
  return [
    left,
    right,
    ...alteredVersions(node),
    ...alteredDepths(node),
    ...childPairs.map((children) => ({ ...node, children })),
  ];
}

function alteredPaths({ steps, leaf }) {
  const stepLists = steps.flatMap((step, index) => [
    steps.toSpliced(index, 1),
    steps.toSpliced(index, 0, step),
    steps.slice(0, index),
    ...(index > 0 ? [steps.toSpliced(index - 1, 2, step, steps[index - 1])] : []),
    ...[...alteredVersions(step), ...alteredDepths(step), { ...step, sibling: flipped(step.sibling, 9) }].map(
      (altered) => steps.with(index, altered),
    ),
  ]);
  if (!leaf) return [{ steps, leaf: { version: 0, keyHash: new Uint8Array(32), valueHash: new Uint8Array(32) } }];
  stepLists.push([...steps, { depth: 255, version: leaf.version, sibling: leaf.valueHash }]);
  return [
    { steps: [], leaf: undefined },
    ...stepLists.map((altered) => ({ steps: altered, leaf })),
    ...alteredLeaves(leaf).map((altered) => ({ steps, leaf: altered })),
  ];
}

export function structuralMutations(proof) {
  if (proof.steps) return alteredPaths(proof).map((path) => ({ ...proof, ...path }));
  const { trees } = proof;
  const altered = trees.flatMap((tree, index) => alteredNodes(tree).map((node) => trees.with(index, node)));
  return [trees.toReversed(), ...altered].map((changed) => ({ ...proof, trees: changed }));
}

/** At each offset: the byte changed by each mask, dropped, preceded by another, and the proof cut there. */
export function* byteMutations(bytes, masks) {
  const spliced = (offset, dropped, added) =>
    Buffer.concat([bytes.subarray(0, offset), added, bytes.subarray(offset + dropped)]);
  for (let offset = 0; offset < bytes.length; offset++) {
    for (const mask of masks) yield bytes.with(offset, bytes[offset] ^ mask);
    yield spliced(offset, 1, Buffer.of());
    yield spliced(offset, 0, Buffer.of(masks[offset % masks.length]));
    yield bytes.subarray(0, offset);
  }
  yield spliced(bytes.length, 0, Buffer.of(0));
}

const TELLING_BYTES = [0, 1, 2, 3, 4, 5, 6, 0x7f, 0x80, 0xff];

/** A few random edits, some of which splice in pieces of other proofs of the same state. */
export function fuzzed(random, bytes, donors) {
  let result = Buffer.from(bytes);
  const pieceOf = (source) => source.subarray(random(source.length + 1)).subarray(0, random(140));
  for (let edits = 1 + random(3); edits > 0; edits--) {
    const at = random(random(4) === 0 ? 8 : result.length + 1);
    const added = [
      () => Buffer.of(),
      () => Buffer.alloc(1 + random(2) * random(12), TELLING_BYTES[random(TELLING_BYTES.length)]),
      () => random.bytes(1 + random(4)),
      () => pieceOf(donors[random(donors.length)]),
    ][random(4)]();
    const dropped = [0, added.length, added.length, 33, random(100)][random(5)];
    result = Buffer.concat([result.subarray(0, at), added, result.subarray(at + dropped)]);
  }
  return result;
}
