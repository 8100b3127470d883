// The chunks of an unfinished import, on disk. Nothing here is synced or believed: a chunk that is read back is verified
// again, so whatever a crash or a power cut left of a file counts as far as it is sound.
import { basename, join } from 'node:path';
import { AldbaranError, ProofError } from '../../errors.js';
import { MAX_CHUNK_BYTES, type ChunkVerifier } from '../../proof/chunk.js';
import { viewOf } from '../../runtime/flat.js';
import type { Pacer } from '../../runtime/pacer.js';
import { settleAll } from '../../runtime/promises.js';
import type { FileLayer, WritableFile } from '../directory/file-layer.js';
import { listFolder } from '../directory/names.js';
import { ReadableFile } from '../directory/readable-file.js';
import { KEY_SPACE, overlap, spanOf, subtract, type Span } from './spans.js';

const LENGTH_BYTES = 4;
const MAX_SEGMENTS = 2 ** 16;
const MAX_OPEN_SEGMENTS = 128;
const SEGMENT = /^([0-9a-f]+)-(\d+)\.chunks$/;

/** A file of chunks, each after its length, in which each chunk carries the one before it on. */
interface Segment extends Span {
  path: string;
  length: number;
}

export class Spool {
  /** What no chunk covers yet, ascending. */
  gaps: readonly Span[] = [{ from: 0n, to: KEY_SPACE }];
  bytes = 0;

  readonly #files: FileLayer;
  readonly #folder: string;
  readonly #tag: string;
  readonly #verifier: ChunkVerifier;
  readonly #segments: Segment[] = [];
  /** Those that can grow, the one longest unused first. */
  readonly #open = new Map<Segment, WritableFile>();
  /** Files of another state. They go once a chunk has shown this one to be real, so a mistyped root loses nothing. */
  #foreign: string[] = [];
  #lastNumber = 0;
  #lastWrite: Promise<unknown> = Promise.resolve();

  /** `tag` names the root, in hex digits. */
  constructor(files: FileLayer, folder: string, tag: string, verifier: ChunkVerifier) {
    this.#files = files;
    this.#folder = folder;
    this.#tag = tag;
    this.#verifier = verifier;
  }

  /** Takes up what an earlier import left. `onChunk` is called while the verifier holds each. */
  async recover(pacer: Pacer, onChunk: () => void): Promise<void> {
    for (const name of listFolder(this.#folder)) {
      const path = join(this.#folder, name);
      const [, tag, number]: (string | undefined)[] = SEGMENT.exec(name) ?? [];
      if (tag !== undefined && tag !== this.#tag) {
        this.#foreign.push(path);
        continue;
      }
      let segment: Segment | undefined;
      for (const { span, end } of tag === undefined ? [] : this.#read(path)) {
        if (segment && !carriesOn(segment, span)) break;
        if (!segment) this.#segments.push((segment = { ...span, path, length: 0 }));
        this.#extend(segment, span, end);
        onChunk();
        if (pacer.isDue) await pacer.pause();
      }
      if (segment) this.#lastNumber = Math.max(this.#lastNumber, Number(number));
      else await this.#files.remove(path);
    }
  }

  /** Verifies a file's chunks in turn, up to the first that is torn. */
  *#read(path: string): Generator<{ span: Span; end: number }> {
    const file = new ReadableFile(path);
    try {
      for (let end = 0, size = file.size(); end + LENGTH_BYTES <= size;) {
        const length = viewOf(file.read(end, LENGTH_BYTES)).getUint32(0, true);
        end += LENGTH_BYTES + length;
        if (length > MAX_CHUNK_BYTES || end > size) return;
        this.#verifier.verify(file.read(end - length, length));
        yield { span: spanOf(this.#verifier), end };
      }
    } catch (error) {
      if (!(error instanceof ProofError)) throw error;
    } finally {
      file.close();
    }
  }

  #extend(segment: Segment, span: Span, length: number): void {
    this.bytes += length - segment.length;
    segment.length = length;
    segment.to = span.to;
    this.gaps = subtract(this.gaps, span);
  }

  /** Keeps a verified chunk, unless it brings nothing new. Calls may overlap. */
  add(chunk: Uint8Array, span: Span): Promise<void> {
    const write = this.#lastWrite.then(() => this.#append(chunk, span));
    this.#lastWrite = write.catch(() => undefined);
    return write;
  }

  async #append(chunk: Uint8Array, span: Span): Promise<void> {
    if (!this.gaps.some((gap) => overlap(gap, span))) return;
    for (const path of this.#foreign.splice(0)) await this.#files.remove(path);
    const [segment, file] = [...this.#open].find(([open]) => carriesOn(open, span)) ?? (await this.#begin(span));
    this.#open.delete(segment);
    this.#open.set(segment, file);
    const header = new Uint8Array(LENGTH_BYTES);
    viewOf(header).setUint32(0, chunk.length, true);
    await file.write([header, chunk], segment.length);
    this.#extend(segment, span, segment.length + LENGTH_BYTES + chunk.length);
  }

  async #begin({ from }: Span): Promise<[Segment, WritableFile]> {
    if (this.#segments.length >= MAX_SEGMENTS) {
      const problem = `The chunks came in more than ${MAX_SEGMENTS} separate runs`;
      throw new AldbaranError('LIMIT_EXCEEDED', `${problem}; remove ${this.#folder}, and give them in order`);
    }
    if (this.#open.size >= MAX_OPEN_SEGMENTS) {
      const [[oldest, file]] = this.#open;
      this.#open.delete(oldest);
      await file.close();
    }
    const path = join(this.#folder, `${this.#tag}-${++this.#lastNumber}.chunks`);
    const file = await this.#files.create(path);
    const segment = { from, to: from, path, length: 0 };
    this.#segments.push(segment);
    return [segment, file];
  }

  /** Needs all gaps closed. Has the verifier hold each chunk in key order, and yields the part of it that is new. */
  *inOrder(): Generator<Span> {
    let reached = 0n;
    for (const { path, to } of this.#segments.toSorted((a, b) => Number(a.from - b.from))) {
      if (to <= reached) continue;
      for (const { span } of this.#read(path)) {
        if (span.from > reached) break;
        if (span.to <= reached) continue;
        yield { from: reached, to: span.to };
        if ((reached = span.to) >= to) break;
      }
      if (reached >= to) continue;
      const problem = `${basename(path)} in ${this.#folder} was damaged after it was written`;
      throw new AldbaranError('CORRUPT_FILE', `${problem}. Import again, which keeps what is sound`);
    }
  }

  async close(): Promise<void> {
    await this.#lastWrite;
    const files = [...this.#open.values()];
    this.#open.clear();
    await settleAll(files.map((file) => file.close()));
  }
}

/** A chunk that reaches back beyond the segment starts another, so that segments can be read by where they start. */
function carriesOn(segment: Span, { from, to }: Span): boolean {
  return segment.from <= from && from <= segment.to && segment.to < to;
}
