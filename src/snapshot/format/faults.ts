// The errors that name a file, and what to do about it.
import { AldbaranError } from '../../errors.js';

const RESTORE = 'Restore it from a replica or a backup';

export function corruptFile(path: string, problem: string): AldbaranError {
  const remedy = `${RESTORE}, or remove it and all later snapshots to go back to the version before it`;
  return new AldbaranError('CORRUPT_FILE', `${path} is damaged: ${problem}. ${remedy}`);
}

export function foreignFile(path: string, problem: string): AldbaranError {
  return new AldbaranError('FOREIGN_FILE', `${path} does not belong to this chain: ${problem}. ${RESTORE}`);
}

export function missingFile(path: string): AldbaranError {
  return new AldbaranError('MISSING_FILE', `${path} is missing, and no archive replaces it. ${RESTORE}`);
}

export function systemCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** Gives a failed system call a stable code; our own errors pass unchanged. */
export function asStoreError(error: unknown, action: string): Error {
  if (error instanceof AldbaranError) return error;
  const code = systemCode(error);
  if (code !== undefined && code !== 'UNKNOWN' && !/^E[A-Z]+$/.test(code)) return error as Error;
  const isFull = code === 'ENOSPC' || code === 'EDQUOT';
  const cause = isFull ? 'the disk is full; what was durable is unharmed' : (error as Error).message;
  return new AldbaranError(isFull ? 'DISK_FULL' : 'IO_ERROR', `Could not ${action}: ${cause}`, { cause: error });
}

export async function withStoreErrors<T>(action: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw asStoreError(error, action);
  }
}

const FILE_FAULTS = new Set(['CORRUPT_FILE', 'MISSING_FILE', 'FOREIGN_FILE', 'ROOT_MISMATCH']);

/** Whether a compaction or a rollback under the reader's feet could explain the error. */
export function isFileFault(error: unknown): error is AldbaranError {
  return error instanceof AldbaranError && FILE_FAULTS.has(error.code);
}
