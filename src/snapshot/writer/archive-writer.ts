import { crc32, deflateRawSync } from 'node:zlib';
import type { Address } from '../format/address.js';
import { encodeArchiveFooter, type ArchiveFields, type BlockEntry } from '../format/archive.js';
import { BLOCK_BYTES, BlockBuilder, placeOf, type Place } from '../format/blocks.js';
import type { WritableFile } from '../directory/file-layer.js';

const WRITE_BYTES = 2 ** 20;

/** Takes entries and rows in the archive's order, and writes them as blocks. */
export class ArchiveWriter {
  readonly #file: WritableFile;
  readonly #fields: ArchiveFields;
  readonly #blocks: BlockEntry[] = [];
  #builder: BlockBuilder | undefined;
  #unwritten: Uint8Array[] = [];
  #writtenBytes = 0;
  #length = 0;

  constructor(file: WritableFile, fields: ArchiveFields) {
    this.#file = file;
    this.#fields = fields;
  }

  /** Only bytes longer than a block are split, so an entry never is. */
  add(address: Address, bytes: Uint8Array): void {
    const place = placeOf(address);
    if (bytes.length <= BLOCK_BYTES) return this.#addPiece(place, bytes);
    for (let done = 0; done < bytes.length; done += BLOCK_BYTES) {
      this.#addPiece({ ...place, offset: place.offset + done }, bytes.subarray(done, done + BLOCK_BYTES));
    }
  }

  #addPiece(place: Place, bytes: Uint8Array): void {
    if (this.#builder && this.#builder.length + bytes.length > BLOCK_BYTES) this.#endBlock();
    (this.#builder ??= new BlockBuilder(place)).add(place, bytes);
  }

  #endBlock(): void {
    if (!this.#builder) return;
    const plain = this.#builder.finish();
    const bytes = this.#fields.isCompressed ? deflateRawSync(plain) : plain;
    this.#blocks.push({ ...this.#builder.first, position: this.#length, length: bytes.length, checksum: crc32(bytes) });
    this.#unwritten.push(bytes);
    this.#length += bytes.length;
    this.#builder = undefined;
  }

  get shouldFlush(): boolean {
    return this.#length - this.#writtenBytes >= WRITE_BYTES;
  }

  async flush(): Promise<void> {
    await this.#file.write(this.#unwritten, this.#writtenBytes);
    this.#unwritten = [];
    this.#writtenBytes = this.#length;
  }

  /** Resolves to the archive's id once the file is synced. */
  async finish(): Promise<Uint8Array> {
    this.#endBlock();
    const { bytes, id } = encodeArchiveFooter(this.#fields, this.#blocks);
    this.#unwritten.push(bytes);
    await this.flush();
    await this.#file.sync();
    return id;
  }
}
