// Describes a store from its footers alone.
import { relative, sep } from 'node:path';
import type { Commit } from '../results.js';
import { toHex } from '../snapshot/directory/file-description.js';
import { Chain } from '../snapshot/reader/chain.js';
import { resolveDirectory } from '../snapshot/directory/names.js';
import { Pacer } from '../runtime/pacer.js';
import type { SnapshotRecord } from '../snapshot/format/record.js';
import { FORMAT, type FileKind } from '../snapshot/format/trailer.js';
import { nearestCommit, newestCommit } from '../snapshot/directory/versions.js';
import { commitOf } from './reader.js';

export interface FileSummary {
  /** Relative to the directory, with forward slashes. */
  name: string;
  kind: FileKind;
  /** The SHA-256 of its footer, in hex. */
  id: string;
  bytes: number;
  firstSequence: number;
  lastSequence: number;
  /** Of the versions it can answer for. */
  firstVersion: number | undefined;
  lastVersion: number | undefined;
  versions: number;
  isCompressed: boolean;
}

export interface StoreSummary {
  format: number;
  /** `undefined` until there is a snapshot. */
  hash: string | undefined;
  oldest: Commit | undefined;
  latest: Commit | undefined;
  versions: number;
  bytes: number;
  files: FileSummary[];
}

function summarize(chain: Chain, sequence: number): FileSummary {
  chain.vouch(sequence);
  const archive = sequence <= chain.through ? chain.archive : undefined;
  const { id, fileBytes } = archive ?? chain.footer(sequence);
  const records: readonly SnapshotRecord[] = archive ? chain.archived : [chain.footer(sequence)];
  const kept = records.flatMap(({ commits }) => commits.filter(({ isDropped }) => !isDropped));
  return {
    name: relative(chain.directory, chain.pathOf(sequence)).replaceAll(sep, '/'),
    kind: archive ? 'archive' : 'snapshot',
    id: toHex(id),
    bytes: fileBytes,
    firstSequence: archive ? 1 : sequence,
    lastSequence: sequence,
    firstVersion: kept.at(0)?.version,
    lastVersion: kept.at(-1)?.version,
    versions: kept.length,
    isCompressed: archive?.isCompressed ?? false,
  };
}

/** Runs a pass over a whole chain, again from the start if a compaction or a rollback changed it meanwhile. */
export async function survey<T>(chain: Chain, pass: () => Promise<T>): Promise<T> {
  try {
    for (;;) {
      const { generation } = chain;
      try {
        return await pass();
      } catch (error) {
        if (!chain.isOutdatedBy(error, generation)) throw error;
      }
    }
  } finally {
    chain.close();
  }
}

export async function inspect(directory: string): Promise<StoreSummary> {
  const chain = Chain.open(resolveDirectory(directory));
  const pacer = new Pacer();
  return survey(chain, async () => {
    const files: FileSummary[] = [];
    for (let sequence = Math.max(chain.through, 1); sequence <= chain.newest; sequence++) {
      files.push(summarize(chain, sequence));
      if (pacer.isDue) await pacer.pause();
    }
    const [oldest, latest] = [nearestCommit(chain, 0, 1), newestCommit(chain)];
    return {
      format: FORMAT,
      hash: latest?.record.suiteName,
      oldest: oldest && commitOf(oldest.commit),
      latest: latest && commitOf(latest.commit),
      versions: files.reduce((sum, file) => sum + file.versions, 0),
      bytes: files.reduce((sum, file) => sum + file.bytes, 0),
      files,
    };
  });
}
