// One finished file, as a replica sees it.
import { bareHex } from '../../runtime/hex.js';
import { readArchive, type Archive } from '../format/archive.js';
import { NO_ID, readFooter, type Footer } from '../format/footer.js';
import { archiveName, snapshotName } from './names.js';
import type { ReadableFile } from './readable-file.js';
import { lastCommit, type SnapshotRecord } from '../format/record.js';
import { readTrailer, type FileKind } from '../format/trailer.js';

/** Plain data, which survives JSON. Ids and the root are in hex. */
export interface ChainFile {
  /** Relative to the directory, with forward slashes. It follows from the file's content. */
  name: string;
  kind: FileKind;
  /** The snapshots it stands for; an archive's start at 1. */
  firstSequence: number;
  lastSequence: number;
  /** The SHA-256 of its footer. */
  id: string;
  /** The `tipId` of the file before it; zeros if it starts the chain. */
  predecessor: string;
  /** The id of its last snapshot, which for a snapshot file is `id`. */
  tipId: string;
  bytes: number;
  /** Of its last commit. */
  version: number;
  root: string;
}

function describeTip(tip: SnapshotRecord): Pick<ChainFile, 'lastSequence' | 'tipId' | 'version' | 'root'> {
  const { version, root } = lastCommit(tip);
  return { lastSequence: tip.sequence, tipId: bareHex(tip.id), version, root: bareHex(root) };
}

export function describeFile(content: Footer | Archive): ChainFile {
  const common = { id: bareHex(content.id), bytes: content.fileBytes };
  if ('indexPages' in content) {
    const name = archiveName(content.generation, content.id);
    const tip = describeTip(content.last);
    return { name, kind: 'archive', firstSequence: 1, predecessor: bareHex(NO_ID), ...common, ...tip };
  }
  const { sequence, predecessor } = content;
  const name = snapshotName(sequence);
  return {
    name,
    kind: 'snapshot',
    firstSequence: sequence,
    predecessor: bareHex(predecessor),
    ...common,
    ...describeTip(content),
  };
}

export function readContent(file: ReadableFile): Footer | Archive {
  return readTrailer(file).kind === 'archive' ? readArchive(file) : readFooter(file);
}
