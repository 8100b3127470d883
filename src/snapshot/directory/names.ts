// The names in a store's directory.
import { randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe } from '../../commitment/guards.js';
import { AldbaranError, typeError } from '../../errors.js';
import { asStoreError, systemCode } from '../format/faults.js';

export const SNAPSHOTS = 'snapshots';
/** Unfinished files. They have their own folder, so that the top changes only in a compaction or a rollback. */
export const INCOMING = 'incoming';
const SNAPSHOTS_PER_FOLDER = 256;

const digits = (value: number, count = 10): string => String(value).padStart(count, '0');

export function folderName(sequence: number): string {
  return `${SNAPSHOTS}/${digits(Math.floor(sequence / SNAPSHOTS_PER_FOLDER), 8)}`;
}

export function snapshotName(sequence: number): string {
  return `${folderName(sequence)}/${digits(sequence)}.snapshot`;
}

export function archiveName(generation: number, id: Uint8Array): string {
  return `${digits(generation)}-${Buffer.from(id).toString('hex', 0, 8)}.archive`;
}

export function markerName(sequence: number): string {
  return `${digits(sequence)}.rollback`;
}

export function temporaryPath(directory: string, purpose: string): string {
  return join(directory, INCOMING, `${purpose}-${randomBytes(6).toString('hex')}.tmp`);
}

/** Absolute, so that a later `process.chdir` does no harm. */
export function resolveDirectory(directory: unknown): string {
  if (typeof directory === 'string' && directory !== '' && !directory.includes('\0')) return resolve(directory);
  throw typeError(`directory must be a path, got ${describe(directory)}`);
}

/** Sorted; a folder that is not there is empty. */
export function listFolder(path: string): string[] {
  try {
    return readdirSync(path).sort();
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return [];
    throw asStoreError(error, `list ${path}`);
  }
}

export interface TopListing {
  /** Oldest first; the last supersedes the others. */
  archives: string[];
  /** The first sequence that an unfinished rollback voids. */
  voidFrom: number | undefined;
}

export function listTop(directory: string): TopListing {
  const names = listFolder(directory).filter((name) => !name.startsWith('.') && name !== 'lost+found');
  const archives = names.filter((name) => /^\d{10}-[0-9a-f]{16}\.archive$/.test(name));
  const marker = names.find((name) => /^\d{10}\.rollback$/.test(name) && parseInt(name, 10) > 0);
  const isStore = archives.length > 0 || names.includes(SNAPSHOTS) || names.every((name) => name === INCOMING);
  if (!isStore) {
    throw new AldbaranError('NOT_A_STORE', `${directory} is not a store: it holds ${names[0]} and no snapshots`);
  }
  return { archives, voidFrom: marker === undefined ? undefined : parseInt(marker, 10) };
}

/** Names relative to the directory, ascending. */
export function listSnapshotFolders(directory: string): string[] {
  const folders = listFolder(join(directory, SNAPSHOTS)).filter((name) => /^\d{8}$/.test(name));
  return folders.map((name) => `${SNAPSHOTS}/${name}`);
}

export function listSequences(directory: string, folder: string): number[] {
  const names = listFolder(join(directory, folder)).filter((name) => /^\d{10}\.snapshot$/.test(name));
  return names.map((name) => parseInt(name, 10));
}

/** 0 if there is no snapshot file. */
export function newestSequence(directory: string): number {
  for (const folder of listSnapshotFolders(directory).reverse()) {
    const newest = listSequences(directory, folder).at(-1);
    if (newest !== undefined) return newest;
  }
  return 0;
}
