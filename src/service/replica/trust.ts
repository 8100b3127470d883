// Holds a follower's whole state against a root that came another way than through the bucket.
import { copyBytes, equalHashes } from '../../commitment/bits.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { checkHash, checkVersion } from '../../commitment/guards.js';
import { resolveSuite } from '../../commitment/suite.js';
import { AldbaranError, typeError } from '../../errors.js';
import { check, Hyades, type ProgressListener } from '../../hyades/index.js';
import { toHex } from '../../runtime/hex.js';
import type { Commit } from '../../results.js';
import type { FollowOptions } from './types.js';

export type TrustOptions = Pick<FollowOptions, 'root' | 'version' | 'hash'>;
export type Trust = TrustOptions & { root: Uint8Array };

export function resolveTrust({ root, version, hash }: TrustOptions): Trust | undefined {
  if (hash !== undefined) resolveSuite(hash);
  if (version !== undefined) checkVersion(version);
  if (root === undefined) {
    if (version !== undefined) throw typeError('version says which version has the trusted root, so it needs root');
    return undefined;
  }
  checkHash('root', root);
  return { root: copyBytes(root, 0, HASH_BYTES), version, hash };
}

async function findTrusted(directory: string, { root, version, hash }: Trust): Promise<Commit> {
  const history = await Hyades.open({ directory, hash });
  try {
    for (const candidate of version === undefined ? (await history.versions()).reverse() : [version]) {
      if (!equalHashes(await history.root(candidate), root)) continue;
      // `check` passes over a version that is too costly to rebuild; a proof fails on it.
      await history.prove(new Uint8Array(0), { version: candidate });
      return { version: candidate, root };
    }
  } finally {
    await history.close();
  }
  const subject = version === undefined ? `No version in ${directory} has` : `Version ${version} in ${directory} lacks`;
  throw new AldbaranError('ROOT_MISMATCH', `${subject} the trusted root ${toHex(root)}; do not rely on its files`);
}

/** A file may claim any root, so every version is rehashed to the root it claims. */
export async function checkTrusted(directory: string, trust: Trust, onProgress: ProgressListener): Promise<Commit> {
  const commit = await findTrusted(directory, trust);
  await check(directory, { hash: trust.hash, onProgress });
  return commit;
}
