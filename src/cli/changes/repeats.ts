// A file without versions is a list, in which a key with two values is more likely a slip than an update.
import { randomInt } from 'node:crypto';
import { describe } from '../../commitment/guards.js';
import type { Write } from './fields.js';
import { Numeral, type ChangeFileOptions } from './rows.js';

const MAX_KEYS_SHOWN = 3;
const FIRST_SLOT_COUNT = 1024;
// A slot holds hashes alone, so that a long list costs 16 bytes a slot and no objects.
const [KEY_LOW, KEY_HIGH, VALUE, LINE, SLOT_WORDS] = [0, 1, 2, 3, 4];
const [UNUSED, COUNTED] = [0, 2 ** 32 - 1];

function hashOf(bytes: Uint8Array, seed: number): number {
  let hash = seed;
  for (let i = 0; i < bytes.length; i++) {
    hash = Math.imul(hash ^ bytes[i], 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return (hash ^ bytes.length) >>> 0;
}

/** Where the key is, or else where it belongs. */
function slotOf(slots: Uint32Array, low: number, high: number): number {
  const mask = slots.length - 1;
  let at = (low * SLOT_WORDS) & mask;
  while (slots[at + LINE] !== UNUSED && (slots[at + KEY_LOW] !== low || slots[at + KEY_HIGH] !== high)) {
    at = (at + SLOT_WORDS) & mask;
  }
  return at;
}

export class RepeatWatch {
  /** Random, so that no file can be made to crowd one slot. */
  readonly #seeds = [0, 1, 2].map(() => randomInt(2 ** 31));
  readonly #shown: string[] = [];
  #slots = new Uint32Array(FIRST_SLOT_COUNT * SLOT_WORDS);
  #keyCount = 0;
  #repeatCount = 0;
  #firstLine = 0;

  /** `written` is the key as the file spells it. */
  look({ key, value }: Write, written: unknown, line: number): void {
    const [seeds, slots] = [this.#seeds, this.#slots];
    const [low, high] = [hashOf(key, seeds[0]), hashOf(key, seeds[1])];
    const valueHash = value ? hashOf(value, seeds[2]) : 0;
    const at = slotOf(slots, low, high);
    if (slots[at + LINE] === UNUSED) {
      slots[at + KEY_LOW] = low;
      slots[at + KEY_HIGH] = high;
      slots[at + VALUE] = valueHash;
      slots[at + LINE] = line;
      if (++this.#keyCount * SLOT_WORDS > 0.75 * slots.length) this.#grow();
    } else if (slots[at + LINE] !== COUNTED && slots[at + VALUE] !== valueHash) {
      this.#firstLine ||= line;
      const name = written instanceof Numeral ? written.digits : key.length > 0 ? written : '';
      if (this.#repeatCount++ < MAX_KEYS_SHOWN) {
        this.#shown.push(`${describe(name)} on lines ${slots[at + LINE]} and ${line}`);
      }
      slots[at + LINE] = COUNTED;
    }
  }

  /** For the end of the file. */
  warn({ onWarning }: ChangeFileOptions): void {
    const count = this.#repeatCount;
    if (count === 0) return;
    const subject = count === 1 ? '1 key has' : `${count.toLocaleString('en')} keys have`;
    const shown = this.#shown.join(', ') + (count > MAX_KEYS_SHOWN ? ', ...' : '');
    onWarning?.(`${subject} more than one value, and only the last is committed: ${shown}`, this.#firstLine);
  }

  #grow(): void {
    const old = this.#slots;
    const slots = (this.#slots = new Uint32Array(2 * old.length));
    for (let from = 0; from < old.length; from += SLOT_WORDS) {
      if (old[from + LINE] === UNUSED) continue;
      const to = slotOf(slots, old[from + KEY_LOW], old[from + KEY_HIGH]);
      for (let word = 0; word < SLOT_WORDS; word++) slots[to + word] = old[from + word];
    }
  }
}
