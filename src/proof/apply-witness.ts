import type { Bytes } from '../bytes.js';
import { hasherOf, type NodeHasher } from '../commitment/batch.js';
import { HASH_BYTES } from '../commitment/constants.js';
import { checkNoOptions } from '../commitment/extras.js';
import { checkBytes, checkHash, checkOptions, checkVersion } from '../commitment/guards.js';
import { owned } from '../commitment/owned.js';
import type { HashSuite } from '../commitment/suite.js';
import { ONE_OBJECT, suiteOf, type VerifyOptions } from './options.js';
import { replayWitness } from './witness.js';
import { hashWrites, type Write } from './writes.js';

/** The block that `applyWitness` runs. */
export interface Block {
  version: number;
  /** In order: the last write to a key wins. */
  writes: readonly Write[];
}

export type ApplyWitness = (oldRoot: Uint8Array, witness: Uint8Array, block: Block, options?: VerifyOptions) => Bytes;

export interface WitnessHasher extends NodeHasher {
  /** The messages' hashes, one after another. */
  digestEach(messages: readonly Uint8Array[]): Uint8Array;
}

function plainHasher(suite: HashSuite): WitnessHasher {
  return {
    ...hasherOf(suite),
    digestEach(messages) {
      const hashes = new Uint8Array(messages.length * HASH_BYTES);
      messages.forEach((message, i) => hashes.set(suite.digest(message), i * HASH_BYTES));
      return hashes;
    },
  };
}

/** `fasterHasher` may offer another way to a suite's hashes than one at a time in JavaScript. */
export function witnessApplier(fasterHasher?: (suite: HashSuite) => WitnessHasher | undefined): ApplyWitness {
  return function applyWitness(oldRoot, witness, block, options, ...extra: []) {
    checkNoOptions('applyWitness', extra, ONE_OBJECT);
    checkHash('oldRoot', oldRoot);
    checkBytes('witness', witness);
    checkOptions('block', block, ['version', 'writes']);
    const { version, writes } = block;
    checkVersion(version);
    const suite = suiteOf(options);
    const hasher = fasterHasher?.(suite) ?? plainHasher(suite);
    return owned(
      replayWitness(oldRoot, witness, { version, writes: hashWrites(writes, version, hasher.digestEach) }, hasher),
    );
  };
}
