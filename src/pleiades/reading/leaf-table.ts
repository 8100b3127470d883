import { HASH_BYTES } from '../../commitment/constants.js';
import { MAX_ROW_HEADER_BYTES, RowCursor, writeRow } from '../../snapshot/format/rows.js';
import { tableHash } from '../../writes/table-hash.js';

const ROW_OVERHEAD_BYTES = MAX_ROW_HEADER_BYTES + HASH_BYTES;
const MIN_GARBAGE_BYTES = 1024;

const cursor = new RowCursor();

/** Bytes by key hash, for one partition. Rows are appended, and the live ones are copied together now and then. */
export class LeafTable {
  #rows = new Uint8Array(0);
  #length = 0;
  #garbageBytes = 0;
  /** Open addressing: a row's offset plus one. A deleted key keeps its slot until the next copy. */
  #slots = new Uint32Array(1);
  #usedSlots = 0;

  get bytes(): number {
    return this.#rows.length + this.#slots.byteLength;
  }

  /** The key's row, good until the next call to any table. */
  find(keyHash: Uint8Array): RowCursor | undefined {
    return this.#slots[this.#slotOf(keyHash, 0)] > 0 && cursor.valueLength >= 0 ? cursor : undefined;
  }

  /** No payload deletes. */
  set(keyHash: Uint8Array, payload: Uint8Array | undefined): void {
    const old = this.find(keyHash);
    if (payload && old?.valueLength === payload.length) return this.#rows.set(payload, old.valueStart);
    if (!payload && !old) return;
    if (old) this.#garbageBytes += old.valueLength;
    const maxBytes = ROW_OVERHEAD_BYTES + (payload?.length ?? 0);
    const isFull = this.#length + maxBytes > this.#rows.length || 4 * (this.#usedSlots + 1) > 3 * this.#slots.length;
    if (isFull) this.#compact(maxBytes);
    const slot = this.#slotOf(keyHash, 0);
    if (this.#slots[slot] === 0) this.#usedSlots++;
    this.#slots[slot] = this.#length + 1;
    this.#length = writeRow(this.#rows, this.#length, keyHash, payload);
    if (this.#garbageBytes > Math.max(this.#length / 2, MIN_GARBAGE_BYTES)) this.#compact(0);
  }

  /** The key's slot, with the cursor on its row; or the empty slot where it belongs. */
  #slotOf(bytes: Uint8Array, start: number): number {
    const mask = this.#slots.length - 1;
    for (let slot = tableHash(bytes, start, HASH_BYTES) & mask; ; slot = (slot + 1) & mask) {
      const offset = this.#slots[slot] - 1;
      if (offset < 0 || cursor.moveTo(this.#rows, offset).hasKey(bytes, start, HASH_BYTES)) return slot;
    }
  }

  #compact(roomBytes: number): void {
    const rows = this.#rows;
    const row = new RowCursor();
    const live = this.#slots.filter((slot) => slot > 0 && row.moveTo(rows, slot - 1).valueLength >= 0);
    const liveBytes = live.reduce((sum, slot) => sum + row.moveTo(rows, slot - 1).end - (slot - 1), 0);
    const slots = new Uint32Array(2 ** Math.ceil(Math.log2(2 * live.length + 4)));
    [this.#rows, this.#slots] = [new Uint8Array(Math.ceil(1.25 * liveBytes) + roomBytes), slots];
    this.#length = 0;
    for (const slot of live) {
      const { keyStart, end } = row.moveTo(rows, slot - 1);
      slots[this.#slotOf(rows, keyStart)] = this.#length + 1;
      this.#rows.set(rows.subarray(slot - 1, end), this.#length);
      this.#length += end - (slot - 1);
    }
    this.#usedSlots = live.length;
    this.#garbageBytes = 0;
  }
}
