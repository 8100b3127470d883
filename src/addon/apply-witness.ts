import { witnessApplier } from '../proof/apply-witness.js';
import { batchHasherOf } from './batch-hasher.js';
import { digestEach } from './digest-each.js';

/**
 * That of `aldbaran/verify`, but many hashes at once through the addon where there is one.
 *
 * @example
 * const root = applyWitness(trustedRoot, await block.witness(), { version: 8, writes: block.writes() });
 */
export const applyWitness = witnessApplier((suite) => {
  if (!suite.isBuiltIn) return undefined;
  const hasher = batchHasherOf(suite);
  return { hashNodes: hasher.hashNodes.bind(hasher), digestEach: (messages) => digestEach(hasher, messages) };
});
