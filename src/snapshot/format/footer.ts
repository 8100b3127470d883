// This folder turns bytes into fields and back, and opens no file. A file of the chain holds what some commits wrote: the
// journal has their rows, the index says where each partition's rows are, and a snapshot adds one stream for each
// partition, with the nodes that changed. A node refers to its children by address, in this file or an older one, so a
// snapshot is a whole tree at the price of its changes. The footer lists the streams and the commits, and its hash is the
// file's id, which the next file names. An archive holds what is still needed of many files, under the same addresses.
import { HASH_BYTES } from '../../commitment/constants.js';
import { INDEX_STREAM, JOURNAL_STREAM, TOP_STREAM } from './address.js';
import { alignToPage, isBigStream, paddedLength } from './pages.js';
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
  format: number;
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
  const { input, format, id, suiteName, fileBytes, bodyBytes } = openFooter(file, 'snapshot');
  const predecessor = input.bytes(HASH_BYTES);
  const record = readRecord(input, format);
  const digest = readChecksum(input);
  const count = input.varint();
  if (count > INDEX_STREAM) throw input.fail('there are too many streams');
  const [streams, lengths, positions] = [new Uint16Array(count), new Uint32Array(count), new Float64Array(count)];
  let end = paddedLength(lastCommit(record).journalEnd - record.start.journalEnd);
  for (let i = 0, stream = -1; i < count; i++) {
    stream += input.varint() + 1;
    const length = input.varint();
    const isKnown = stream === INDEX_STREAM || (stream <= TOP_STREAM && record.hasTree);
    if (!isKnown || length === 0 || length >= 2 ** 32) throw input.fail('a stream is out of range');
    streams[i] = stream;
    lengths[i] = length;
    positions[i] = streamPosition(end, length);
    end = positions[i] + paddedLength(length);
  }
  const indexBytes = streams[count - 1] === INDEX_STREAM ? lengths[count - 1] : 0;
  if (end !== bodyBytes || input.remaining > 0 || indexBytes !== lastCommit(record).indexEnd - record.start.indexEnd) {
    throw input.fail('the streams do not add up to the length of the file');
  }
  return Object.assign(record, {
    format,
    id,
    suiteName,
    predecessor,
    digest,
    fileBytes,
    bodyBytes,
    streams,
    lengths,
    positions,
  });
}

/** A stream that the snapshot lacks has length 0. */
export function sectionOf(footer: Footer, stream: number): Section {
  const { sequence, streams } = footer;
  if (stream === JOURNAL_STREAM) {
    return { sequence, stream, position: 0, length: lastCommit(footer).journalEnd - footer.start.journalEnd };
  }
  // A large snapshot has every stream.
  const index = streams[stream] === stream ? stream : partitionPoint(streams.length, (i) => streams[i] < stream);
  if (streams[index] !== stream) return { sequence, stream, position: 0, length: 0 };
  return { sequence, stream, position: footer.positions[index], length: footer.lengths[index] };
}
