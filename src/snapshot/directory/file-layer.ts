// Every change to a store's directory goes through this layer, so that tests can lose, tear or refuse any of them.
import { close, closeSync, constants, existsSync, fsync, open, openSync, writev } from 'node:fs';
import { link, mkdir, rename, rmdir, unlink } from 'node:fs/promises';
import { promisify } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import { systemCode } from '../format/faults.js';
import { allocateFresh, readExactly } from './readable-file.js';

export interface WritableFile {
  /** `isDirect` promises page-aligned memory, lengths and position, and lets the write bypass the page cache. */
  write(buffers: readonly Uint8Array[], position: number, isDirect?: boolean): Promise<void>;
  read(position: number, length: number): Uint8Array;
  sync(): Promise<void>;
  close(): Promise<void>;
}

export interface FileLayer {
  /** Fails if the file exists. */
  create(path: string): Promise<WritableFile>;
  /** Gives a file a second name, and fails with EEXIST if that is taken. The first name may go at once. */
  link(from: string, to: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** Does nothing if the file is gone. */
  remove(path: string): Promise<void>;
  /** Does nothing if the folder exists. */
  makeDirectory(path: string): Promise<void>;
  /** Does nothing if the folder is gone, not empty, a link or a mount point. */
  removeDirectory(path: string): Promise<void>;
  syncDirectory(path: string): Promise<void>;
}

async function ignoring(codes: readonly string[], work: Promise<unknown>): Promise<void> {
  try {
    await work;
  } catch (error) {
    if (!codes.includes(systemCode(error) ?? '')) throw error;
  }
}

/** The pieces without their first `count` bytes. */
function skipBytes(pieces: readonly Uint8Array[], count: number): Uint8Array[] {
  let index = 0;
  while (index < pieces.length && count >= pieces[index].length) count -= pieces[index++].length;
  return index === pieces.length ? [] : [pieces[index].subarray(count), ...pieces.slice(index + 1)];
}

/** The first `count` bytes of the pieces. */
function takeBytes(pieces: readonly Uint8Array[], count: number): Uint8Array[] {
  return pieces.map((piece) => {
    const taken = piece.subarray(0, count);
    count -= taken.length;
    return taken;
  });
}

export function totalBytes(pieces: readonly Uint8Array[]): number {
  return pieces.reduce((sum, piece) => sum + piece.length, 0);
}

// Node closes a terminated thread's files, but not one whose opening or closing was still on its way.
const openFile: (path: string, flags: string | number) => Promise<number> = isMainThread
  ? promisify(open)
  : async (path, flags) => openSync(path, flags);
const closeFile = isMainThread ? promisify(close) : async (descriptor: number): Promise<void> => closeSync(descriptor);
const syncFile = promisify(fsync);

/** Not `promisify`, whose result for this call differs between Node and Deno. */
function writeSome(descriptor: number, buffers: Uint8Array[], position: number): Promise<number> {
  return new Promise((resolve, reject) =>
    writev(descriptor, buffers, position, (error, count) => (error ? reject(error) : resolve(count))),
  );
}

/** libuv reports a write's length as a 32-bit integer. */
const MAX_WRITE_BYTES = 2 ** 30;

async function writeAll(descriptor: number, buffers: readonly Uint8Array[], position: number): Promise<void> {
  for (let left = skipBytes(buffers, 0); left.length > 0;) {
    const next = totalBytes(left) > MAX_WRITE_BYTES ? takeBytes(left, MAX_WRITE_BYTES) : left;
    const bytesWritten = await writeSome(descriptor, next, position);
    position += bytesWritten;
    left = skipBytes(left, bytesWritten);
  }
}

async function create(path: string): Promise<WritableFile> {
  let buffered = await openFile(path, 'wx+');
  let direct: Promise<number | undefined> | undefined;
  let isDirectRefused = constants.O_DIRECT === undefined;
  let closing: Promise<void> | undefined;
  /** A descriptor's number is soon another file's, so none is closed under a call, or used afterwards. */
  const calls = new Set<Promise<void>>();
  const call = (work: () => Promise<void>): Promise<void> => {
    if (closing) return Promise.reject(Object.assign(new Error(`EBADF: ${path} is closed`), { code: 'EBADF' }));
    const done = work().finally(() => calls.delete(done));
    calls.add(done);
    return done;
  };
  const write: WritableFile['write'] = async (buffers, position, isDirect) => {
    if (isDirect && !isDirectRefused) {
      const descriptor = await (direct ??= openFile(path, constants.O_WRONLY | constants.O_DIRECT).catch(
        () => undefined,
      ));
      try {
        if (descriptor !== undefined) return await writeAll(descriptor, buffers, position);
      } catch (error) {
        if (systemCode(error) !== 'EINVAL') throw error;
      }
      isDirectRefused = true;
    }
    await writeAll(buffered, buffers, position);
  };
  const closeAll = async (): Promise<void> => {
    await Promise.allSettled(calls);
    const descriptors = [buffered, await direct].filter((descriptor) => descriptor !== undefined);
    buffered = -1;
    await Promise.all(descriptors.map((descriptor) => closeFile(descriptor)));
  };
  return {
    write: (buffers, position, isDirect) => call(() => write(buffers, position, isDirect)),
    read: (position, length) => readExactly(buffered, path, position, allocateFresh(length)),
    sync: () => call(() => syncFile(buffered)),
    close: () => (closing ??= closeAll()),
  };
}

/** How file systems say that they have no hard links. */
const NO_LINKS = ['EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EACCES', 'EISDIR', 'EMLINK'];

async function linkOrMove(from: string, to: string): Promise<void> {
  try {
    await link(from, to);
  } catch (error) {
    if (!NO_LINKS.includes(systemCode(error) ?? '')) throw error;
    if (existsSync(to)) throw Object.assign(new Error(`EEXIST: ${to} exists`), { code: 'EEXIST' });
    await rename(from, to);
  }
}

export const systemFiles: FileLayer = {
  create,
  link: linkOrMove,
  rename,
  remove: (path) => ignoring(['ENOENT'], unlink(path)),
  makeDirectory: (path) => ignoring(['EEXIST'], mkdir(path)),
  removeDirectory: (path) => ignoring(['ENOENT', 'ENOTEMPTY', 'EEXIST', 'ENOTDIR', 'EBUSY'], rmdir(path)),
  async syncDirectory(path) {
    // Windows cannot sync a directory; NTFS journals its changes in order.
    if (process.platform === 'win32') return;
    const descriptor = await openFile(path, 'r');
    await syncFile(descriptor).finally(() => closeFile(descriptor));
  },
};

/** Makes a new file of the content, and syncs it. */
export async function writeSynced(
  files: FileLayer,
  path: string,
  content: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): Promise<void> {
  const file = await files.create(path);
  try {
    let position = 0;
    for await (const bytes of content) {
      await file.write([bytes], position);
      position += bytes.length;
    }
    await file.sync();
  } finally {
    await file.close();
  }
}
