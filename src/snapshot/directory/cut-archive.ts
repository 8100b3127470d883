// A rollback into an archive only renames it: the name says where the chain leaves it. That needs no room on the disk.
import { basename } from 'node:path';
import { readArchive, type Archive } from '../format/archive.js';
import { foreignFile } from '../format/faults.js';
import type { FileBytes } from '../format/file-bytes.js';
import { readRecordPage } from '../format/record-pages.js';
import { lastCommit } from '../format/record.js';
import { archiveName, cutArchiveName, cutOf } from './names.js';
import { withFile } from './readable-file.js';

export interface NamedArchive extends Archive {
  name: string;
  /** Its file holds snapshots after `through`, which are void. */
  isCut: boolean;
}

/** Without its snapshots after `through`. */
function cutArchive(file: FileBytes, archive: Archive, through: number): Omit<NamedArchive, 'name'> {
  if (through >= archive.through) return { ...archive, isCut: false };
  const page = archive.recordPages.findIndex(({ lastSequence }) => lastSequence >= through);
  const records = readRecordPage(file, archive, page);
  const index = records.findIndex(({ sequence }) => sequence === through);
  if (index < 0) throw foreignFile(file.path, `it lacks snapshot ${through}, which a rollback returns to`);
  const record = records[index];
  // The chain goes on from this file, so its version is kept even if a compaction had dropped it.
  const last = { ...record, commits: record.commits.with(-1, { ...lastCommit(record), isDropped: false }) };
  return { ...archive, through, last, recordCount: archive.recordPages[page].firstIndex + index + 1, isCut: true };
}

function dueName(archive: Archive, through: number): string {
  const name = archiveName(archive.generation, archive.id);
  return through < archive.through ? cutArchiveName(name, through) : name;
}

/** Whatever the file is called, the result has the name that is due to it. */
export function readCutArchive(path: string, through: number): NamedArchive {
  return withFile(path, (file) => {
    const archive = readArchive(file);
    return { ...cutArchive(file, archive, through), name: dueName(archive, through) };
  });
}

/** As its name says, and no further than `through`. */
export function readNamedArchive(path: string, through: number): NamedArchive {
  const name = basename(path);
  return withFile(path, (file) => {
    const archive = readArchive(file);
    const ownName = dueName(archive, cutOf(name));
    if (ownName !== name) throw foreignFile(path, `it was written as ${ownName}`);
    return { ...cutArchive(file, archive, Math.min(through, cutOf(name))), name };
  });
}
