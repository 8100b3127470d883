// Input is read in layers, each of them a stream: the bytes of a file or of standard input with gzip undone, then
// text, then JSON values. None holds the whole input. A layer reports a fault as an `InputProblem`, and its caller
// adds the file and the line.
import { createReadStream, fstatSync, statSync } from 'node:fs';
import { addAbortSignal, pipeline, Readable } from 'node:stream';
import { getSystemErrorMap } from 'node:util';
import { createGunzip } from 'node:zlib';
import type { ReportProgress } from '../../terminal/progress.js';
import { FileProblem } from './problems.js';

export interface SourceOptions {
  /** Bytes read and in all, as they are stored. */
  onProgress?: ReportProgress;
  signal?: AbortSignal;
}

const CHUNK_BYTES = 64 * 1024;
const GZIP_MARK = '1f8b';
/** Enough for each mark, and for telling UTF-16. */
const HEAD_BYTES = 4;
const FOREIGN_MARKS: Record<string, string> = {
  '504b0304': 'a ZIP archive or a spreadsheet; unpack it, or save it as CSV',
  d0cf11e0: 'an Excel workbook; save it as CSV',
  '28b52ffd': 'compressed with zstd; pipe it in through zstdcat',
  fd377a58: 'compressed with xz; pipe it in through xzcat',
  '425a6839': 'compressed with bzip2; pipe it in through bzcat',
  '50415231': 'a Parquet file; export it as CSV or JSON',
  fffe0000: 'UTF-32; save it as UTF-8',
  '0000feff': 'UTF-32; save it as UTF-8',
};

/** The same bytes, with a first chunk long enough to recognise, however a pipe splits them. */
async function* withWholeHead(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of chunks) {
    if (head === undefined) yield chunk;
    else if ((head = Buffer.concat([head, chunk])).length >= HEAD_BYTES) {
      yield head;
      head = undefined;
    }
  }
  if (head?.length) yield head;
}

function openFile(path: string): Readable {
  return createReadStream(path, { highWaterMark: CHUNK_BYTES });
}

async function* storedBytes(stream: Readable, size: number, options: SourceOptions): AsyncGenerator<Buffer> {
  if (options.signal) addAbortSignal(options.signal, stream);
  let done = 0;
  for await (const chunk of withWholeHead(stream)) {
    options.onProgress?.((done += chunk.length), size);
    yield chunk;
  }
}

async function* prepend(first: Buffer, rest: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield first;
  yield* rest;
}

async function* gunzip(
  chunks: AsyncIterable<Buffer>,
  isRehearsal: boolean,
  signal?: AbortSignal,
): AsyncGenerator<Buffer> {
  try {
    // A failure on either side destroys the last stream, and so is thrown here.
    const plain = pipeline(Readable.from(chunks), createGunzip({ chunkSize: CHUNK_BYTES }), () => {});
    // The stored bytes may all have been read long before what they unpack to.
    yield* withWholeHead(signal ? addAbortSignal(signal, plain) : plain);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (!code?.startsWith('Z_')) throw error;
    if (code === 'Z_BUF_ERROR') throw new FileProblem('the gzip data is cut short; fetch or write it again');
    const doubt = isRehearsal ? '' : ', so what was read before may be wrong too';
    throw new FileProblem(`the gzip data is damaged (${message})${doubt}`);
  }
}

/** Gzip's checksum comes last. A file can be read twice, so its damage is found before any of it is used. */
async function testGzipFile(path: string, size: number, options: SourceOptions): Promise<void> {
  const onProgress: ReportProgress = (done) => options.onProgress?.(done, size, 'testing the gzip checksum');
  for await (const _ of gunzip(storedBytes(openFile(path), size, { ...options, onProgress }), true, options.signal));
}

async function* plainBytes(path: string, options: SourceOptions): AsyncGenerator<Buffer> {
  const status = path === '-' ? fstatSync(0) : statSync(path);
  const size = status.isFile() ? status.size : 0;
  const stream = path === '-' ? process.stdin : openFile(path);
  try {
    const stored = storedBytes(stream, size, options);
    const first = await stored.next();
    if (first.done) return;
    const chunks = prepend(first.value, stored);
    if (first.value.toString('hex', 0, 2) !== GZIP_MARK) return yield* chunks;
    if (path !== '-' && size > 0) await testGzipFile(path, size, options);
    yield* gunzip(chunks, false, options.signal);
  } finally {
    // An open pipe would keep the process alive after a failure.
    stream.destroy();
  }
}

/** The first chunk holds at least four bytes, if the input does. */
export async function* readBytes(path: string, options: SourceOptions): AsyncGenerator<Buffer> {
  let isFirst = true;
  try {
    for await (const chunk of plainBytes(path, options)) {
      const foreign = isFirst && FOREIGN_MARKS[chunk.toString('hex', 0, HEAD_BYTES)];
      if (foreign) throw new FileProblem(`this is ${foreign}`);
      isFirst = false;
      yield chunk;
    }
  } catch (error) {
    const reason = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0);
    if (!reason) throw error;
    throw new FileProblem(reason[0] === 'EISDIR' ? 'this is a directory, not a file' : reason[1], {
      code: 'IO_ERROR',
    });
  }
}
