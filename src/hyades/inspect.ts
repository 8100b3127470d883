// Describes a store from its footers alone.
import { relative, sep } from 'node:path';
import { checkNoOptions } from '../commitment/extras.js';
import { owned } from '../commitment/owned.js';
import type { Commit, Owned } from '../results.js';
import { bareHex } from '../runtime/hex.js';
import { Chain } from '../snapshot/reader/chain.js';
import { resolveDirectory } from '../snapshot/directory/names.js';
import { Pacer } from '../runtime/pacer.js';
import { FORMAT, type FileKind } from '../snapshot/format/trailer.js';
import { nearestCommit, newestCommit, ownCommits } from '../snapshot/reader/versions.js';
import { commitOf } from './reader.js';

/** One file of a store, as `inspect` lists it. */
export interface FileSummary {
  /** Relative to the directory, with forward slashes. */
  name: string;
  kind: FileKind;
  format: number;
  /** False for a file of the journal alone. */
  hasTree: boolean;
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

/** What `inspect` finds in a directory. */
export interface StoreSummary {
  /** The highest of its files. */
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
  chain.catalog.vouch(sequence);
  const archive = sequence <= chain.catalog.through ? chain.catalog.archive : undefined;
  const { id, format, fileBytes } = archive ?? chain.catalog.footer(sequence);
  const kept: Pick<FileSummary, 'hasTree' | 'firstVersion' | 'lastVersion' | 'versions'> = {
    hasTree: false,
    firstVersion: undefined,
    lastVersion: undefined,
    versions: 0,
  };
  for (const record of archive ? chain.catalog.archived : [chain.catalog.footer(sequence)]) {
    kept.hasTree ||= record.hasTree;
    for (const { version, isDropped } of ownCommits(chain, record)) {
      if (isDropped) continue;
      kept.firstVersion ??= version;
      kept.lastVersion = version;
      kept.versions++;
    }
  }
  return {
    name: relative(chain.directory, chain.catalog.pathOf(sequence)).replaceAll(sep, '/'),
    kind: archive ? 'archive' : 'snapshot',
    format,
    id: bareHex(id),
    bytes: fileBytes,
    firstSequence: archive ? 1 : sequence,
    lastSequence: sequence,
    ...kept,
    isCompressed: archive?.isCompressed ?? false,
  };
}

/** Lists a store's files and versions. It is quick, and `check` is what verifies them. */
export async function inspect(directory: string, ...extra: []): Promise<Owned<StoreSummary>> {
  checkNoOptions('inspect', extra, 'check(directory, options) verifies a store');
  const chain = Chain.open(resolveDirectory(directory));
  const pacer = new Pacer();
  const survey = async (): Promise<StoreSummary> => {
    const files: FileSummary[] = [];
    for (let sequence = Math.max(chain.catalog.through, 1); sequence <= chain.catalog.newest; sequence++) {
      files.push(summarize(chain, sequence));
      if (pacer.isDue) await pacer.pause();
    }
    const [oldest, latest] = [nearestCommit(chain, 0, 1), newestCommit(chain)];
    return {
      format: files.length === 0 ? FORMAT : files.reduce((highest, { format }) => Math.max(highest, format), 0),
      hash: latest?.record.suiteName,
      oldest: oldest && commitOf(oldest.commit),
      latest: latest && commitOf(latest.commit),
      versions: files.reduce((sum, file) => sum + file.versions, 0),
      bytes: files.reduce((sum, file) => sum + file.bytes, 0),
      files,
    };
  };
  return owned(chain.attempt(survey).finally(() => chain.close()));
}
