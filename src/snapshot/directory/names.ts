// The names in a store's directory.
import { randomBytes } from 'node:crypto';
import { lstatSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe } from '../../commitment/guards.js';
import { AldbaranError, typeError } from '../../errors.js';
import { asStoreError, systemCode } from '../format/faults.js';

export const SNAPSHOTS = 'snapshots';
/** Unfinished files. They have their own folder, so that the top changes only in a compaction or a rollback. */
export const INCOMING = 'incoming';
/** Among the snapshots, so that whatever copies or wipes them does the same to these. */
export const CHAIN_NAME = `${SNAPSHOTS}/.chain`;
export const TIMELINE = `${SNAPSHOTS}/.timeline`;
/** The folder of an import that has not ended. While it exists, the directory is no store. */
export const IMPORTING = 'unfinished.import';
/** The same for a backup, in its target. */
export const BACKING_UP = 'unfinished.backup';
export const ARCHIVE_SENTINEL = '.archived';
/** In each full folder of snapshots. */
export const FOLDER_ROOTS = '.roots';
const ARCHIVE = /^(\d{10}-[0-9a-f]{16})(?:-(\d{10}))?\.archive$/;
const SENTINEL = /^\.reached-(\d{10})$/;
export const SNAPSHOTS_PER_FOLDER = 256;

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

/** The name of an archive whose snapshots after `through` are void. */
export function cutArchiveName(name: string, through: number): string {
  return name.replace(ARCHIVE, (_, stem: string) => `${stem}-${digits(through)}.archive`);
}

export function cutOf(name: string): number {
  return Number(ARCHIVE.exec(name)?.[2] ?? Infinity);
}

export function sentinelName(sequence: number): string {
  return `.reached-${digits(sequence)}`;
}

export function markerName(sequence: number): string {
  return `${digits(sequence)}.rollback`;
}

export function temporaryPath(directory: string, purpose: string): string {
  return join(directory, INCOMING, `${purpose}-${randomBytes(6).toString('hex')}.tmp`);
}

/** Absolute, so that a later `process.chdir` does no harm. */
export function resolveDirectory(directory: unknown, name = 'directory'): string {
  if (typeof directory === 'string' && directory !== '' && !directory.includes('\0')) return resolve(directory);
  throw typeError(`${name} must be a path, got ${describe(directory)}`);
}

/** Sorted; a folder that is not there is empty, but not one behind a link that leads nowhere. */
export function listFolder(path: string): string[] {
  try {
    return readdirSync(path).sort();
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw asStoreError(error, `list ${path}`);
  }
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()) return [];
  throw new AldbaranError('MISSING_FILE', `${path} is a link that leads nowhere. Mount or restore its target`);
}

export interface TopListing {
  /** Oldest first; the last supersedes the others. */
  archives: string[];
  /** The first sequence that an unfinished rollback voids. */
  voidFrom: number | undefined;
  /** No writer has been here, or all that it left is gone. */
  isBlank: boolean;
  /** What the sentinels say: that there is an archive, and that the chain reaches these sequences, ascending. */
  expectsArchive: boolean;
  reached: number[];
}

export function listTop(directory: string, isForImport = false): TopListing {
  const all = listFolder(directory);
  if (!isForImport && all.includes(IMPORTING)) {
    const remedy = `Run the import or sync again, which carries on, or remove ${join(directory, IMPORTING)}`;
    throw new AldbaranError('NOT_A_STORE', `${directory} is not a store: an import into it is unfinished. ${remedy}`);
  }
  if (all.includes(BACKING_UP)) {
    throw new AldbaranError(
      'NOT_A_STORE',
      `${directory} is not a store: a backup into it is unfinished. Make it again`,
    );
  }
  const names = all.filter((name) => !name.startsWith('.') && name !== 'lost+found' && name !== IMPORTING);
  const archives = names.filter((name) => ARCHIVE.test(name));
  const marker = names.find((name) => /^\d{10}\.rollback$/.test(name) && parseInt(name, 10) > 0);
  const isBlank = names.length === 0;
  const sentinels = isBlank ? [] : all;
  const reached = sentinels.flatMap((name) => SENTINEL.exec(name)?.[1] ?? []).map(Number);
  if (!names.includes(SNAPSHOTS)) {
    // Whoever makes a store makes its snapshots' folder first.
    const isOurs = archives.length > 0 || reached.length > 0 || names.length === 1;
    if (isOurs && names.includes(INCOMING)) {
      const remedy = 'Mount or restore it; if it held no snapshot, make it anew';
      throw new AldbaranError('MISSING_FILE', `${join(directory, SNAPSHOTS)} is missing. ${remedy}`);
    }
    if (!isBlank && archives.length === 0) {
      throw new AldbaranError('NOT_A_STORE', `${directory} is not a store: it holds ${names[0]} and no snapshots`);
    }
  }
  const voidFrom = marker === undefined ? undefined : parseInt(marker, 10);
  return { archives, voidFrom, isBlank, expectsArchive: sentinels.includes(ARCHIVE_SENTINEL), reached };
}

export function listSentinels(directory: string): string[] {
  return listFolder(directory).filter((name) => name === ARCHIVE_SENTINEL || SENTINEL.test(name));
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

/** Those in the last folder that has any. */
export function newestFolderSequences(directory: string): number[] {
  for (const folder of listSnapshotFolders(directory).reverse()) {
    const sequences = listSequences(directory, folder);
    if (sequences.length > 0) return sequences;
  }
  return [];
}
