import { describeTable } from '../commitment/table-keys.js';
import { AldbaranError } from '../errors.js';
import { TableName } from './names.js';
import { areEqual } from './page-cutter.js';

type Value = Uint8Array | undefined;

const textOf = (key: Uint8Array): string => Buffer.from(key.buffer, key.byteOffset, key.length).toString('latin1');

/**
 * The parts of indexes that a block was given by plain writes, as a replay of another store's block does. They are
 * never believed: the block works out its own pages, and each claim must be one of those.
 */
export class Claims {
  readonly #writes: [key: string, value: Value][] = [];

  get count(): number {
    return this.#writes.length;
  }

  add(key: Uint8Array, value: Value): void {
    this.#writes.push([textOf(key), value && new Uint8Array(value)]);
  }

  truncate(count: number): void {
    this.#writes.length = count;
  }

  /** `listWrites` tells of the right ones. Returns whether a key is among the claims, and so is written already. */
  check(listWrites: (onWrite: (key: Uint8Array, value: Value) => void) => void): (key: Uint8Array) => boolean {
    if (this.count === 0) return () => false;
    const claims = new Map(this.#writes);
    const unmatched = new Set(claims.keys());
    listWrites((key, value) => {
      const text = textOf(key);
      const claimed = claims.get(text);
      if (claimed && value ? areEqual(claimed, value) : claimed === value) unmatched.delete(text);
    });
    for (const text of unmatched) throw falseClaim(Buffer.from(text, 'latin1'));
    return (key) => claims.has(textOf(key));
  }
}

function falseClaim(key: Buffer): AldbaranError {
  return new AldbaranError(
    'TABLE_MISMATCH',
    `the block writes 0x${key.toString('hex', 0, 64)}${key.length > 64 ? '...' : ''} in the index of ` +
      `${describeTable(TableName.inKey(key, 0).bytes)}, which does not follow from its rows and the state before it; ` +
      'replay whole blocks in order, or write the rows alone and the store keeps the index',
  );
}
