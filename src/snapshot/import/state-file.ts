// One state as one stream of bytes: a header, and then its chunks, each after its length. docs/format.md has the bytes.
import { createHash } from 'node:crypto';
import { HASH_BYTES } from '../../commitment/constants.js';
import { AldbaranError } from '../../errors.js';
import { MAX_CHUNK_BYTES } from '../../proof/chunk.js';
import type { Commit } from '../../results.js';

const MAGIC = Buffer.from('ALDBSTAT');
const FORMAT = 1;
const VERSION_BYTES = 8;
/** The root does not bind its version, so only this would show damage to that. */
const CHECKSUM_BYTES = 4;
const LENGTH_BYTES = 4;

/** What a file says of itself. None of it is to be trusted. */
export interface StateLabel extends Commit {
  hash: string;
}

const checksumOf = (bytes: Uint8Array): Buffer =>
  createHash('sha256').update(bytes).digest().subarray(0, CHECKSUM_BYTES);
const invalid = (problem: string): AldbaranError => new AldbaranError('INVALID_INPUT', problem);

export async function* writeStateFile(
  { version, root, hash }: StateLabel,
  chunks: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const versionBytes = Buffer.alloc(VERSION_BYTES);
  versionBytes.writeBigUInt64LE(BigInt(version));
  const header = Buffer.concat([MAGIC, Buffer.of(FORMAT, hash.length), Buffer.from(hash), versionBytes, root]);
  yield Buffer.concat([header, checksumOf(header)]);
  for await (const chunk of chunks) {
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32LE(chunk.length);
    yield Buffer.concat([length, chunk]);
  }
}

export class StateFileReader {
  readonly #pieces: AsyncIterator<Uint8Array>;
  #rest: Uint8Array = new Uint8Array(0);

  constructor(pieces: AsyncIterable<Uint8Array>) {
    this.#pieces = pieces[Symbol.asyncIterator]();
  }

  /** Fewer only at the end. */
  async #takeUpTo(count: number): Promise<Buffer> {
    const taken: Uint8Array[] = [];
    for (let left = count; left > 0; left -= taken[taken.length - 1].length) {
      if (this.#rest.length === 0) {
        const piece = await this.#pieces.next();
        if (piece.done) break;
        this.#rest = piece.value;
      }
      taken.push(this.#rest.subarray(0, left));
      this.#rest = this.#rest.subarray(left);
    }
    return Buffer.concat(taken);
  }

  async #take(count: number): Promise<Buffer> {
    const bytes = await this.#takeUpTo(count);
    if (bytes.length < count) throw invalid('the state file is cut short; fetch or write it again');
    return bytes;
  }

  async readLabel(): Promise<StateLabel> {
    if (!MAGIC.equals(await this.#takeUpTo(MAGIC.length)))
      throw invalid('this is no state file, as `aldbaran export` writes');
    const start = await this.#take(2);
    const [format, nameLength] = start;
    if (format !== FORMAT)
      throw new AldbaranError('UNSUPPORTED_FORMAT', `the state file has format ${format}; upgrade aldbaran`);
    const fields = await this.#take(nameLength + VERSION_BYTES + HASH_BYTES);
    if (!checksumOf(Buffer.concat([MAGIC, start, fields])).equals(await this.#take(CHECKSUM_BYTES))) {
      throw invalid("the state file's header is damaged; fetch or write it again");
    }
    const version = Number(fields.readBigUInt64LE(nameLength));
    return { hash: fields.toString('latin1', 0, nameLength), version, root: fields.subarray(-HASH_BYTES) };
  }

  /** After the label. They need no end mark, as they prove whether any is missing. */
  async *chunks(): AsyncGenerator<Uint8Array> {
    for (let first; (first = await this.#takeUpTo(1)).length > 0;) {
      const length = Buffer.concat([first, await this.#take(LENGTH_BYTES - 1)]).readUInt32LE();
      if (length > MAX_CHUNK_BYTES) throw invalid('the state file is damaged: a chunk is longer than any can be');
      yield await this.#take(length);
    }
  }

  async close(): Promise<void> {
    await this.#pieces.return?.();
  }
}
