// One thread's trays. They are reused, and given back to the system once they lie idle.
import type { Addon } from '../../addon/addon.js';
import { AldbaranError } from '../../errors.js';
import { spareAddressBytes } from '../../runtime/machine.js';
import { bufferBytesOf, Tray, TRAY_BYTES, sizeBitsFor } from './tray.js';
import { Trimmer } from './trimmer.js';

/** Under `ulimit -v`, V8 ends the process if it finds less room than about this for its own heaps. */
const HOST_ADDRESS_BYTES = 2 ** 28;

interface Kept {
  tray: Tray;
  /** Since the last trim. */
  wasUsed: boolean;
}

export class TrayPool {
  bytes = 0;
  readonly #addon: Addon | undefined;
  readonly #maxBytes: number;
  readonly #onDrop: (trayId: number) => void;
  readonly #trimmer = new Trimmer(() => this.#trim());
  #bySize: Kept[][] = [];

  constructor(addon: Addon | undefined, maxBytes = Infinity, onDrop: (trayId: number) => void = () => {}) {
    this.#addon = addon;
    this.#maxBytes = maxBytes;
    this.#onDrop = onDrop;
  }

  clear(): void {
    this.#trim(true);
    this.#trimmer.stop();
    this.#bySize.length = this.bytes = 0;
  }

  /** The first that is free, so that those which a burst of writes left behind stay idle. */
  take(byteLength: number, rowCount: number): Tray {
    const sizeBits = sizeBitsFor(byteLength, rowCount);
    const kept = this.#bySize[sizeBits]?.find(({ tray }) => tray.take()) ?? this.#create(sizeBits);
    kept.wasUsed = true;
    return kept.tray;
  }

  #create(sizeBits: number): Kept {
    const bytes = bufferBytesOf(sizeBits);
    const refuse = (problem: string, cause?: unknown): Error =>
      new AldbaranError('OUT_OF_MEMORY', `${problem}; commit in smaller blocks, and await the commits`, { cause });
    if (this.bytes + bytes > this.#maxBytes) this.#trim(true);
    if (this.bytes + bytes > this.#maxBytes) {
      throw refuse(
        `uncommitted writes need ${this.bytes + bytes} bytes, and maxMemoryBytes allows them ${this.#maxBytes}`,
      );
    }
    const isStep = Math.floor((this.bytes + bytes) / TRAY_BYTES) > Math.floor(this.bytes / TRAY_BYTES);
    if (isStep && spareAddressBytes() < HOST_ADDRESS_BYTES + bytes) {
      throw refuse('the limit on address space (ulimit -v) leaves no room for more writes');
    }
    try {
      const kept = { tray: Tray.create(sizeBits, this.#addon), wasUsed: true };
      (this.#bySize[sizeBits] ??= []).push(kept);
      this.bytes += bytes;
      this.#trimmer.start();
      return kept;
    } catch (cause) {
      throw refuse('there is no memory left to stage writes in', cause);
    }
  }

  #trim(dropsAllFree = false): boolean {
    const isDropped = (kept: Kept): boolean => {
      const isIdle = dropsAllFree || !kept.wasUsed;
      kept.wasUsed = false;
      if (!isIdle || !kept.tray.take()) return false;
      const { id, buffer, rows } = kept.tray;
      this.#addon?.discardPages(new Uint8Array(buffer, rows.byteOffset));
      this.bytes -= buffer.byteLength;
      this.#onDrop(id);
      return true;
    };
    this.#bySize = this.#bySize.map((all) => all.filter((kept) => !isDropped(kept)));
    return this.bytes > 0;
  }
}
