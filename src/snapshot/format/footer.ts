// A snapshot file: the journal, the streams that are not empty, and a footer that lists them.
import { HASH_BYTES } from '../../commitment/constants.js';
import { TOP_STREAM } from './address.js';
import {
  alignToPage,
  isBigStream,
  JOURNAL_STREAM,
  PAGE_BYTES,
  PAGE_PAYLOAD_BYTES,
  paddedLength,
  sealedLength,
  unsealPages,
  type Span,
} from './pages.js';
import type { FileBytes } from './file-bytes.js';
import { lastCommit, readRecord, writeRecord, type RecordFields, type SnapshotRecord } from './record.js';
import { partitionPoint } from '../../runtime/search.js';
import { beginFooter, endFooter, openFooter, readChecksum, writeChecksum, type FileEnding } from './trailer.js';

/** The predecessor of the first snapshot. */
export const NO_ID: Uint8Array = new Uint8Array(HASH_BYTES);

export interface FooterFields extends RecordFields {
  suiteName: string;
  predecessor: Uint8Array;
  /** Of all pages' checksums. */
  digest: number;
}

export interface Footer extends FooterFields, SnapshotRecord {
  fileBytes: number;
  bodyBytes: number;
  /** Three columns of one table, ascending by stream. Typed, as readers cache thousands of footers. */
  streams: Uint16Array;
  lengths: Uint32Array;
  positions: Float64Array;
}

/** Where a stream lies in its file, and its payload bytes. */
export interface Section {
  sequence: number;
  stream: number;
  position: number;
  length: number;
}

/** Where a stream starts if the one before it ends at `end`. */
export function streamPosition(end: number, length: number): number {
  return isBigStream(length) ? alignToPage(end) : end;
}

export function encodeFooter(
  fields: FooterFields,
  groups: readonly Record<'streams' | 'lengths', ArrayLike<number>>[],
): FileEnding {
  const output = beginFooter(fields.suiteName);
  output.bytes(fields.predecessor);
  writeRecord(output, fields);
  writeChecksum(output, fields.digest);
  output.varint(groups.reduce((count, { streams }) => count + streams.length, 0));
  let previous = -1;
  for (const { streams, lengths } of groups) {
    for (let i = 0; i < streams.length; previous = streams[i++]) {
      output.varint(streams[i] - previous - 1);
      output.varint(lengths[i]);
    }
  }
  return endFooter(output, 'snapshot');
}

export function readFooter(file: FileBytes): Footer {
  const { input, id, suiteName, fileBytes, bodyBytes } = openFooter(file, 'snapshot');
  const predecessor = input.bytes(HASH_BYTES);
  const record = readRecord(input);
  const digest = readChecksum(input);
  const count = input.varint();
  if (count > TOP_STREAM + 1) throw input.fail('there are too many streams');
  const [streams, lengths, positions] = [new Uint16Array(count), new Uint32Array(count), new Float64Array(count)];
  let end = paddedLength(lastCommit(record).journalEnd);
  for (let i = 0, stream = -1; i < count; i++) {
    stream += input.varint() + 1;
    const length = input.varint();
    if (stream > TOP_STREAM || length === 0 || length >= 2 ** 32) throw input.fail('a stream is out of range');
    streams[i] = stream;
    lengths[i] = length;
    positions[i] = streamPosition(end, length);
    end = positions[i] + paddedLength(length);
  }
  if (end !== bodyBytes || input.remaining > 0) throw input.fail('the streams do not add up to the length of the file');
  const { sequence, commits, rootAddress } = record;
  return {
    sequence,
    commits,
    rootAddress,
    id,
    suiteName,
    predecessor,
    digest,
    fileBytes,
    bodyBytes,
    streams,
    lengths,
    positions,
  };
}

/** A stream that the snapshot lacks has length 0. */
export function sectionOf(footer: Footer, stream: number): Section {
  const { sequence, streams } = footer;
  if (stream === JOURNAL_STREAM) return { sequence, stream, position: 0, length: lastCommit(footer).journalEnd };
  const index = partitionPoint(streams.length, (i) => streams[i] < stream);
  if (streams[index] !== stream) return { sequence, stream, position: 0, length: 0 };
  return { sequence, stream, position: footer.positions[index], length: footer.lengths[index] };
}

/** The checked pages that hold the payload from `from` to `to`, or to the stream's end. */
export function readSection(
  file: Pick<FileBytes, 'read'>,
  { sequence, stream, position, length }: Section,
  { from, to }: { from: number; to: number },
  fail: (problem: string) => Error,
): Span & { digest: number } {
  const firstPage = Math.floor(from / PAGE_PAYLOAD_BYTES);
  const start = firstPage * PAGE_PAYLOAD_BYTES;
  const end = Math.min(length, Math.ceil(to / PAGE_PAYLOAD_BYTES) * PAGE_PAYLOAD_BYTES);
  const pages = file.read(position + firstPage * PAGE_BYTES, sealedLength(end - start));
  const { payload, digest } = unsealPages(pages, { sequence, stream, firstPage }, fail);
  return { bytes: payload, start, digest };
}
