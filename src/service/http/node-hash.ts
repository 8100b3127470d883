import { HASH_BYTES } from '../../commitment/constants.js';
import type { HashSuite } from '../../commitment/suite.js';
import { capabilities } from '../../addon/addon.js';
import { Hashing } from '../../pleiades/hashing.js';

/** The suite's node hash, by the C core if it is there. */
export function fastNodeHash(suite: HashSuite): HashSuite['node'] {
  if (!suite.isBuiltIn || !capabilities().native) return suite.node;
  // The wide kernels gain nothing on one node.
  const hashing = new Hashing(suite, 'portable');
  const [pair, output] = [new Uint8Array(2 * HASH_BYTES), new Uint8Array(HASH_BYTES)];
  const [versions, depths] = [new Float64Array(1), new Uint16Array(1)];
  return (version, depth, a, b) => {
    pair.set(a);
    pair.set(b, HASH_BYTES);
    versions[0] = version;
    depths[0] = depth;
    hashing.hashNodes(1, pair, versions, depths, output);
    return output.slice();
  };
}
