// Locks that the kernel frees when their process dies, so that none is ever cleared by hand.
import { closeSync, constants, openSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AldbaranError } from '../../errors.js';
import { asStoreError, systemCode } from '../format/faults.js';

/** `layout` is held briefly, by whoever removes files. */
export type LockName = 'writer' | 'compaction' | 'layout';

export interface Lock {
  release(): Promise<void>;
}

/** Node releases disagree on whether an abstract name is padded, unless it fills the address. */
const SOCKET_ADDRESS_BYTES = 108;
/** The BSDs' flag for an open that takes an exclusive flock. */
const O_EXLOCK = 0x20;
const RETRY_MS = 5;

async function lockByName(directory: string, name: LockName): Promise<Lock> {
  const isWindows = process.platform === 'win32';
  const { dev, ino } = statSync(directory, { bigint: true });
  const label = `aldbaran-${dev}-${ino}-${name}`;
  const path = isWindows ? `\\\\.\\pipe\\${label}` : `\0${label}`.padEnd(SOCKET_ADDRESS_BYTES, '\0');
  // While the directory is open, no other can get its inode number, even if it is deleted.
  const descriptor = isWindows ? undefined : openSync(directory, 'r');
  const closeDirectory = (): void => (descriptor === undefined ? undefined : closeSync(descriptor));
  const server = createServer((socket) => socket.destroy());
  try {
    await new Promise<void>((resolve, reject) => server.on('error', reject).listen({ path, exclusive: true }, resolve));
  } catch (error) {
    closeDirectory();
    throw error;
  }
  server.unref();
  return { release: () => new Promise((resolve) => server.close(resolve)).then(closeDirectory) };
}

function lockByFile(directory: string, name: LockName): Lock {
  const flags = constants.O_CREAT | constants.O_RDWR | constants.O_NONBLOCK | O_EXLOCK;
  const descriptor = openSync(join(directory, `.${name}.lock`), flags);
  return { release: async () => closeSync(descriptor) };
}

/** `undefined` if another holds it, in this process or any other. */
export async function tryLock(directory: string, name: LockName): Promise<Lock | undefined> {
  try {
    const hasNames = ['linux', 'android', 'win32'].includes(process.platform);
    const lock = hasNames ? await lockByName(directory, name) : lockByFile(directory, name);
    let released: Promise<void> | undefined;
    return { release: () => (released ??= lock.release()) };
  } catch (error) {
    if (systemCode(error) === 'EADDRINUSE' || systemCode(error) === 'EAGAIN') return undefined;
    throw asStoreError(error, `lock ${directory}`);
  }
}

export async function takeLock(directory: string, name: 'writer' | 'compaction'): Promise<Lock> {
  const lock = await tryLock(directory, name);
  if (lock) return lock;
  throw new AldbaranError('LOCKED', `${directory} is in use by another ${name}; the lock ends when that one does`);
}

export async function awaitLayoutLock(directory: string): Promise<Lock> {
  for (;;) {
    const lock = await tryLock(directory, 'layout');
    if (lock) return lock;
    await sleep(RETRY_MS);
  }
}

export async function holding<T>(pending: Promise<Lock>, work: () => Promise<T>): Promise<T> {
  const lock = await pending;
  try {
    return await work();
  } finally {
    await lock.release();
  }
}
