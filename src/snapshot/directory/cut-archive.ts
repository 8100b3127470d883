// A rollback into an archive only renames it: the name says where the chain leaves it. That needs no room on the disk.
import { basename } from 'node:path';
import { readArchive, type Archive } from '../format/archive.js';
import { foreignFile } from '../format/faults.js';
import { lastCommit } from '../format/record.js';
import { archiveName, cutArchiveName, cutOf } from './names.js';
import { withFile } from './readable-file.js';

export interface NamedArchive extends Archive {
  name: string;
  /** Its file holds snapshots after `through`, which are void. */
  isCut?: boolean;
}

/** The archive without its snapshots after `through`. */
export function cutArchive(archive: NamedArchive, through: number): NamedArchive {
  if (through >= archive.through) return archive;
  const records = archive.records.filter(({ sequence }) => sequence <= through);
  const last = records.pop();
  // The chain goes on from this tree, so its version is kept even if a compaction had dropped it.
  if (last) records.push({ ...last, commits: last.commits.with(-1, { ...lastCommit(last), isDropped: false }) });
  return { ...archive, records, through, isCut: true };
}

/** Whatever the file is called, the result has the name that is due to it. */
export function readCutArchive(path: string, through = Infinity): NamedArchive {
  const archive = withFile(path, readArchive);
  const name = archiveName(archive.generation, archive.id);
  if (through >= archive.through) return { ...archive, name };
  if (!archive.records.some(({ sequence }) => sequence === through)) {
    throw foreignFile(path, `it lacks snapshot ${through}, at which it is said to end`);
  }
  return cutArchive({ ...archive, name: cutArchiveName(name, through) }, through);
}

export function readNamedArchive(path: string): NamedArchive {
  const archive = readCutArchive(path, cutOf(basename(path)));
  if (archive.name !== basename(path)) throw foreignFile(path, `it was written as ${archive.name}`);
  return archive;
}
