// Locks that the kernel frees when their process dies, so that none is ever cleared by hand.
import { closeSync, constants, openSync, readFileSync, statSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AldbaranError } from '../../errors.js';
import { asStoreError, systemCode } from '../format/faults.js';
import { tryFlock } from './flock.js';
import { INCOMING, SNAPSHOTS } from './names.js';

/** `layout` is held briefly, by whoever removes files. */
export type LockName = 'writer' | 'compaction' | 'layout';

export interface Lock {
  release(): Promise<void>;
}

/** A lock on a folder leaves no file that a copy could share or a restore replace. */
const FOLDERS: Record<LockName, string> = { writer: '.', compaction: INCOMING, layout: SNAPSHOTS };
/** Node releases disagree on whether an abstract name is padded, unless it fills the address. */
const SOCKET_ADDRESS_BYTES = 108;
/** The BSDs' flag for an open that takes an exclusive flock. */
const O_EXLOCK = 0x20;
const RETRY_MS = 5;
/** The pauses before a lock whose holder cannot be asked counts as taken: 1 ms, 2 ms and so on up to this. */
const MAX_PAUSE_MS = 128;
/** A holder that neither answers nor goes away in this time is busy or stopped. */
const ANSWER_MS = 2000;

let hasWarned = false;
let layoutWaiters = 0;

function labelOf(directory: string, name: LockName): string {
  const { dev, ino } = statSync(directory, { bigint: true });
  return `aldbaran-${dev}-${ino}-${name}`;
}

const addressOf = (label: string): string => `\0${label}`.padEnd(SOCKET_ADDRESS_BYTES, '\0');
const isLinux = (): boolean => ['linux', 'android'].includes(process.platform);

async function listenOn(path: string): Promise<Lock> {
  const server = createServer((socket) => socket.destroy());
  await new Promise<void>((resolve, reject) => server.on('error', reject).listen({ path, exclusive: true }, resolve));
  server.unref();
  return { release: () => new Promise((resolve) => server.close(() => resolve())) };
}

/** The only lock that the builds of format 1 know. It holds within one network namespace. */
async function lockBySocket(label: string): Promise<Lock | undefined> {
  try {
    return await listenOn(addressOf(label));
  } catch (error) {
    if (systemCode(error) !== 'EINVAL') throw error;
  }
  // Bun cannot bind a name that fills the address, but it can see whether another has.
  if (readFileSync('/proc/net/unix', 'latin1').includes(`@${label}@`)) return undefined;
  return listenOn(`\0${label}`);
}

function warnOfWeakLock(directory: string, cause: Error): true {
  const message =
    `The lock on ${directory} does not keep out a writer in another network namespace, such as another container ` +
    `(${cause.message}). That takes the addon or the flock command, and a file system with locks`;
  if (!hasWarned) process.emitWarning(message, { type: 'AldbaranWarning', code: 'UNSUPPORTED' });
  return (hasWarned = true);
}

/** The socket is taken first and freed last, so that whoever holds the flock can be asked through it. */
async function lockOnLinux(directory: string, name: LockName): Promise<Lock | undefined> {
  const socket = await lockBySocket(labelOf(directory, name));
  if (!socket) return undefined;
  let descriptor: number | undefined;
  let isHeld = false;
  const release = async (): Promise<void> => {
    if (descriptor !== undefined) closeSync(descriptor);
    await socket.release();
  };
  try {
    descriptor = openSync(join(directory, FOLDERS[name]), 'r');
    isHeld = await tryFlock(descriptor).catch((error: Error) => warnOfWeakLock(directory, error));
  } finally {
    if (!isHeld) await release();
  }
  return isHeld ? { release } : undefined;
}

async function lockOnThisSystem(directory: string, name: LockName): Promise<Lock | undefined> {
  if (isLinux()) return lockOnLinux(directory, name);
  if (process.platform === 'win32') return listenOn(`\\\\.\\pipe\\${labelOf(directory, name)}`);
  const flags = constants.O_CREAT | constants.O_RDWR | constants.O_NONBLOCK | O_EXLOCK;
  const descriptor = openSync(join(directory, `.${name}.lock`), flags);
  return { release: async () => closeSync(descriptor) };
}

/** `undefined` if another holds it, in this process or any other. */
export async function tryLock(directory: string, name: LockName): Promise<Lock | undefined> {
  try {
    const lock = await lockOnThisSystem(directory, name);
    let released: Promise<void> | undefined;
    return lock && { release: () => (released ??= lock.release()) };
  } catch (error) {
    if (systemCode(error) === 'EADDRINUSE' || systemCode(error) === 'EAGAIN') return undefined;
    throw asStoreError(error, `lock ${directory}`);
  }
}

/**
 * A child process has copies of its parent's descriptors from its fork to its exec, and so keeps a lock that was
 * released meanwhile. A true holder accepts a connection and ends it; a copy accepts none, and resets it as it goes.
 */
function isHolderThere(directory: string, name: LockName): Promise<boolean> {
  return new Promise<boolean>((resolve) => {
    const socket = connect({ path: addressOf(labelOf(directory, name)), timeout: ANSWER_MS });
    socket.on('timeout', () => socket.destroy()).on('error', () => undefined);
    socket.on('close', (hadError) => resolve(!hadError)).resume();
  }).catch(() => false);
}

export async function takeLock(directory: string, name: 'writer' | 'compaction'): Promise<Lock> {
  for (let pauseMs = 1; ; pauseMs *= 2) {
    const lock = await tryLock(directory, name);
    if (lock) return lock;
    if (pauseMs > MAX_PAUSE_MS || (isLinux() && (await isHolderThere(directory, name)))) break;
    await sleep(pauseMs);
  }
  throw new AldbaranError('LOCKED', `${directory} is in use by another ${name}; the lock ends when that one does`);
}

export async function awaitLayoutLock(directory: string, signal?: AbortSignal): Promise<Lock> {
  // Those who wait in this thread go first: a loop that takes the lock again at once is never seen without it.
  let lock = layoutWaiters === 0 ? await tryLock(directory, 'layout') : undefined;
  layoutWaiters++;
  try {
    while (!lock) {
      await sleep(RETRY_MS);
      signal?.throwIfAborted();
      lock = await tryLock(directory, 'layout');
    }
    return lock;
  } finally {
    layoutWaiters--;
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
