// What a bucket holds: one object for each file, named by its id, and a head that names the chain's two ends.
// Each file's label names the one before it, so a commit costs the same however long the chain is.
import { AldbaranError } from '../../errors.js';
import type { Commit } from '../../results.js';
import type { ChainFile } from '../../snapshot/writer/mirror.js';
import { MissingObject, type Bucket } from './bucket.js';

const FORMAT = 1;
export const HEAD_OBJECT = 'aldbaran-head';

/** A file's description without its name: where a file goes follows from its content alone. */
export type FileLabel = Pick<ChainFile, 'id' | 'tipId' | 'predecessor' | 'lastSequence' | 'bytes' | 'version' | 'root'>;

export interface Ends {
  archive?: FileLabel;
  /** The newest file, which may be the archive. */
  tip?: FileLabel;
}

export interface Head extends Ends {
  /** Shared by the writer's directory, the bucket and every follower's directory. */
  chain: string;
  /** The directory that publishes. */
  source: string;
  /** Rises with each publisher that starts, which ends the one before it. */
  term: number;
  /** The furthest that `tip` has ever been; beyond it lies what was never published, and so never rolled back. */
  highestSequence: number;
  /** Where `tip` stands in the timeline of the directory that publishes. */
  turn?: string;
}

export const objectName = (id: string): string => `aldbaran-${id}`;
export const isFileObject = (name: string): boolean => /^aldbaran-[0-9a-f]{64}$/.test(name);

export function labelOf({ id, tipId, predecessor, lastSequence, bytes, version, root }: FileLabel): FileLabel {
  return { id, tipId, predecessor, lastSequence, bytes, version, root };
}

export function lastCommitOf({ version, root }: FileLabel): Commit {
  return { version, root: new Uint8Array(Buffer.from(root, 'hex')) };
}

/** The file of a chain that ends with this snapshot; none if that is inside the archive or still to come. */
export function fileEndingAt(files: readonly FileLabel[], sequence: number): FileLabel | undefined {
  return files.length > 0 ? files[sequence - files[0].lastSequence] : undefined;
}

/** Whether the files are sure not to continue a chain that ended at `tip`. */
export function isRolledBack(tip: FileLabel | undefined, files: readonly FileLabel[]): boolean {
  if (!tip || tip.lastSequence < files[0].lastSequence) return false;
  return fileEndingAt(files, tip.lastSequence)?.tipId !== tip.tipId;
}

export const isId = (value: unknown): value is string => typeof value === 'string' && /^[0-9a-f]{64}$/.test(value);
const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;

function isFileLabel(value: unknown): value is FileLabel {
  const { id, tipId, predecessor, lastSequence, bytes, version, root } = Object(value) as FileLabel;
  return [id, tipId, predecessor, root].every(isId) && [lastSequence - 1, lastSequence, bytes, version].every(isCount);
}

function isHead(value: unknown): value is Head {
  const { chain, source, term, highestSequence, archive, tip } = value as Head;
  if (![chain, source].every(isId) || ![term, highestSequence].every(isCount)) return false;
  if (tip === undefined) return archive === undefined;
  if (!isFileLabel(tip)) return false;
  if (archive === undefined) return true;
  return isFileLabel(archive) && (archive.lastSequence < tip.lastSequence || archive.id === tip.id);
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text)) as Record<string, unknown>;
  } catch {
    return {};
  }
}

export function damagedObject(bucket: Bucket, name: string, problem: string, cause?: unknown): AldbaranError {
  const message = `The object ${name} in the bucket ${bucket.name} is damaged: ${problem}`;
  return new AldbaranError('CORRUPT_FILE', `${message}. Delete it, and the publisher writes it again`, { cause });
}

export function foreignChain(bucket: Bucket, directory: string): AldbaranError {
  const message = `The bucket ${bucket.name} holds another chain than ${directory}`;
  return new AldbaranError('FOREIGN_CHAIN', `${message}. Nothing was changed; use another bucket or directory`);
}

export interface FoundHead {
  head?: Head;
  revision: number;
}

export type StoredHead = Required<FoundHead>;

export async function readHead(bucket: Bucket): Promise<FoundHead> {
  const { text, revision } = await bucket.readLabel(HEAD_OBJECT);
  if (text === undefined) return { revision };
  const { format, ...head } = parseObject(text);
  if (typeof format === 'number' && format > FORMAT) {
    const message = `The bucket ${bucket.name} has format ${format}, and this release reads format ${FORMAT}`;
    throw new AldbaranError('UNSUPPORTED_FORMAT', `${message}; upgrade aldbaran`);
  }
  if (format !== FORMAT || !isHead(head)) throw damagedObject(bucket, HEAD_OBJECT, 'it describes no chain');
  return { head, revision };
}

/** Fails if the head is no longer at `revision`. */
export async function swapHead(bucket: Bucket, head: Head, revision: number): Promise<StoredHead> {
  return { head, revision: await bucket.swapLabel(HEAD_OBJECT, JSON.stringify({ format: FORMAT, ...head }), revision) };
}

/** The snapshots from the tip back to the archive. Labels are read only as they are asked for. */
export async function* snapshotsBackwards(bucket: Bucket, { archive, tip }: Head): AsyncGenerator<FileLabel> {
  const first = (archive?.lastSequence ?? 0) + 1;
  if (!tip || tip.lastSequence < first) return;
  yield tip;
  for (let later = tip; later.lastSequence > first;) {
    const name = objectName(later.predecessor);
    const { text } = await bucket.readLabel(name);
    if (text === undefined) throw new MissingObject(bucket.name, name);
    const file = parseObject(text);
    if (!isFileLabel(file) || file.id !== later.predecessor || file.lastSequence !== later.lastSequence - 1) {
      throw damagedObject(bucket, name, 'its description does not fit its place in the chain');
    }
    yield (later = file);
  }
}
