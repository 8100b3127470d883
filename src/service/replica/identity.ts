// Which chain a directory belongs to. Its files cannot say: a compaction or a rollback may replace all of them.
import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { AldbaranError } from '../../errors.js';
import { asStoreError, systemCode, withStoreErrors } from '../../snapshot/format/faults.js';
import { systemFiles } from '../../snapshot/directory/file-layer.js';
import { CHAIN_NAME, temporaryPath } from '../../snapshot/directory/names.js';
import { isId } from './head.js';

export interface ChainIdentity {
  chain: string;
  /** Survives a move or a reboot, but differs in a copy elsewhere. A backup restored in place may keep it. */
  source: string;
}

export function readIdentity(directory: string): ChainIdentity | undefined {
  const path = join(directory, CHAIN_NAME);
  try {
    const chain = readFileSync(path, 'latin1').trim();
    if (!isId(chain)) throw new AldbaranError('CORRUPT_FILE', `${path} is damaged. Remove it, or copy a replica's`);
    const { ino, birthtimeNs } = statSync(path, { bigint: true });
    return { chain, source: createHash('sha256').update(`${chain} ${ino} ${birthtimeNs}`).digest('hex') };
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return undefined;
    throw asStoreError(error, `read ${path}`);
  }
}

function writeIdentity(directory: string, chain: string, place: typeof systemFiles.rename): Promise<ChainIdentity> {
  const [path, temporary] = [join(directory, CHAIN_NAME), temporaryPath(directory, 'identity')];
  return withStoreErrors(`write ${path}`, async () => {
    for (const made of [path, temporary]) await systemFiles.makeDirectory(dirname(made));
    const file = await systemFiles.create(temporary);
    try {
      await file.write([Buffer.from(`${chain}\n`)], 0);
      await file.sync();
      await place(temporary, path);
    } finally {
      await file.close();
      await systemFiles.remove(temporary);
    }
    await systemFiles.syncDirectory(dirname(path));
    return readIdentity(directory) as ChainIdentity;
  });
}

export function joinChain(directory: string, chain: string): Promise<ChainIdentity> {
  return writeIdentity(directory, chain, systemFiles.rename);
}

/** Of two publishers that start at once, the first names the chain for both. */
export function nameChain(directory: string): Promise<ChainIdentity> {
  return writeIdentity(directory, randomBytes(32).toString('hex'), (from, to) =>
    systemFiles.link(from, to).catch((error) => {
      if (systemCode(error) !== 'EEXIST') throw error;
    }),
  );
}
