// How snapshots and archives both end: a footer, its SHA-256, its length, and the kind of file.
import { createHash } from 'node:crypto';
import { copyBytes, equalHashes } from '../../commitment/bits.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { ByteReader, ByteWriter } from '../../commitment/varint.js';
import { AldbaranError } from '../../errors.js';
import { viewOf } from '../../runtime/flat.js';
import { corruptFile } from './faults.js';
import type { FileBytes } from './file-bytes.js';

/** The one that is written. Every earlier one is read too. */
export const FORMAT = 2;
export const TRAILER_BYTES = HASH_BYTES + 16;

export type FileKind = 'snapshot' | 'archive';
const MAGIC: Record<FileKind, string> = { snapshot: 'ALDBSNAP', archive: 'ALDBARCH' };

export const sha256 = (bytes: Uint8Array): Uint8Array => new Uint8Array(createHash('sha256').update(bytes).digest());

export function beginFooter(suiteName: string): ByteWriter {
  const output = new ByteWriter();
  output.varint(FORMAT);
  output.varint(suiteName.length);
  output.bytes(Buffer.from(suiteName, 'latin1'));
  return output;
}

export interface FileEnding {
  bytes: Uint8Array;
  id: Uint8Array;
}

export function endFooter(output: ByteWriter, kind: FileKind): FileEnding {
  const footer = output.finish();
  const id = sha256(footer);
  // The length stands twice, so that a flipped bit in it never leads to a huge read.
  const lengths = Buffer.alloc(8);
  lengths.writeUInt32LE(footer.length, 0);
  lengths.writeInt32LE(~footer.length, 4);
  return { bytes: Buffer.concat([footer, id, lengths, Buffer.from(MAGIC[kind], 'latin1')]), id };
}

export interface Trailer {
  kind: FileKind;
  id: Uint8Array;
  fileBytes: number;
  /** Where the footer starts. */
  bodyBytes: number;
}

export function readTrailer(file: FileBytes): Trailer {
  const fileBytes = file.size();
  if (fileBytes < TRAILER_BYTES) throw corruptFile(file.path, 'it is cut short');
  const trailer = file.read(fileBytes - TRAILER_BYTES, TRAILER_BYTES);
  const magic = String.fromCharCode(...trailer.subarray(HASH_BYTES + 8));
  const kind = magic === MAGIC.archive ? 'archive' : 'snapshot';
  const footerBytes = viewOf(trailer).getUint32(HASH_BYTES, true);
  const bodyBytes = fileBytes - TRAILER_BYTES - footerBytes;
  if (magic !== MAGIC[kind] || bodyBytes < 0 || ~footerBytes !== viewOf(trailer).getInt32(HASH_BYTES + 4, true)) {
    throw corruptFile(file.path, 'it is cut short, or its last bytes are wrong');
  }
  return { kind, id: copyBytes(trailer, 0, HASH_BYTES), fileBytes, bodyBytes };
}

/** Checks the footer's hash and format. `input` stands after the name of the suite. */
export function openFooter(
  file: FileBytes,
  kind: FileKind,
): Trailer & { format: number; suiteName: string; input: ByteReader } {
  const trailer = readTrailer(file);
  const fail = (problem: string): Error => corruptFile(file.path, `in its footer, ${problem}`);
  if (trailer.kind !== kind) throw corruptFile(file.path, `it is no ${kind}`);
  const footer = file.read(trailer.bodyBytes, trailer.fileBytes - TRAILER_BYTES - trailer.bodyBytes);
  if (!equalHashes(sha256(footer), trailer.id)) throw corruptFile(file.path, 'its footer fails its checksum');
  const input = new ByteReader(footer, fail);
  const format = input.varint();
  if (format === 0 || format > FORMAT) {
    const message = `${file.path} has format ${format}, and this release reads formats 1 to ${FORMAT}; upgrade aldbaran`;
    throw new AldbaranError('UNSUPPORTED_FORMAT', message);
  }
  const suiteName = Buffer.from(input.bytes(input.varint())).toString('latin1');
  if (!/^[ -~]{1,64}$/.test(suiteName)) throw fail('the hash suite has no valid name');
  return { ...trailer, format, suiteName, input };
}

export function writeChecksum(output: ByteWriter, checksum: number): void {
  for (let shift = 0; shift < 32; shift += 8) output.byte((checksum >>> shift) & 0xff);
}

export function readChecksum(input: ByteReader): number {
  return (input.byte() | (input.byte() << 8) | (input.byte() << 16) | (input.byte() << 24)) >>> 0;
}
