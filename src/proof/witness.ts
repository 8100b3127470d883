import type { NodeHasher } from '../commitment/batch.js';
import { MAX_VERSION } from '../commitment/constants.js';
import { rangeError } from '../errors.js';
import { MAX_PATH_NODES, openProof, requireEnd, startProof } from './encoding.js';
import { overlay, type TreeWrite } from './overlay.js';
import { EMPTY, PartialTree } from './partial.js';
import { record, writeRecording } from './recording.js';
import { NODES_PER_WRITE, Replay } from './replay.js';
import type { HashedWrite, Tree } from './tree.js';
import type { HashedWrites } from './writes.js';

const NO_HASHING: NodeHasher = { hashNodes() {} };

/** What `overlay` opens is the same for every version above the tree's, so one witness serves them all. */
export function buildWitness(tree: Tree, writes: readonly HashedWrite[]): Uint8Array {
  const recording = record(tree);
  // Even an empty block shows the top node, whose version the block's must pass.
  recording?.open();
  overlay(recording, atVersion(writes, MAX_VERSION), NO_HASHING);
  const writer = startProof('witness');
  writeRecording(writer, recording);
  return writer.finish();
}

export function replayWitness(
  oldRoot: Uint8Array,
  witness: Uint8Array,
  { version, writes }: { version: number; writes: HashedWrites },
  hasher: NodeHasher,
): Uint8Array {
  const reader = openProof('witness', witness);
  const count = writes.starts.length - 1;
  const maxOpened = 1 + count * 2 * MAX_PATH_NODES;
  const tree = new PartialTree(reader, oldRoot, hasher, { maxOpened, spare: count * NODES_PER_WRITE });
  requireEnd(reader);
  if (tree.top !== EMPTY) tree.use(tree.top);
  const newest = tree.top === EMPTY ? -1 : tree.versions[tree.top];
  if (version <= newest) {
    throw rangeError(`version must be above ${newest}, the newest in the old state; got ${version}`, 'INVALID_VERSION');
  }
  return new Replay(tree, version, writes).run();
}

function atVersion(writes: readonly HashedWrite[], version: number): TreeWrite[] {
  return writes.map(({ keyHash, valueHash }) =>
    valueHash ? { kind: 'leaf', keyHash, valueHash, version } : { kind: 'delete', keyHash },
  );
}
