import { encodeTableName, INDEX, NAME_AT, ROW, tableMismatch, tablePrefix } from '../commitment/table-keys.js';
import { compareAt } from '../writes/key-list.js';

const MAX_REMEMBERED_NAMES = 1024;
const remembered = new Map<string, TableName>();
let lastFound: TableName | undefined;

/** A table's name, in the forms that it is used in. */
export class TableName {
  readonly bytes: Uint8Array;
  /** A character for each byte, for maps. */
  readonly id: string;
  readonly rowPrefix: Uint8Array;
  readonly indexPrefix: Uint8Array;

  private constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    this.id = String.fromCharCode(...bytes);
    this.rowPrefix = tablePrefix(ROW, bytes);
    this.indexPrefix = tablePrefix(INDEX, bytes);
  }

  static of(name: string): TableName {
    let table = remembered.get(name);
    if (table) return table;
    table = new TableName(encodeTableName(name));
    if (remembered.size === MAX_REMEMBERED_NAMES) remembered.clear();
    remembered.set(name, table);
    return table;
  }

  /** The table of a key for which `isOfTable` holds. */
  static inKey(bytes: Uint8Array, start: number): TableName {
    const at = start + NAME_AT;
    const length = bytes[at - 1];
    if (!lastFound || compareAt(lastFound.bytes, 0, lastFound.bytes.length, bytes, at, length) !== 0)
      lastFound = new TableName(new Uint8Array(bytes.subarray(at, at + length)));
    return lastFound;
  }

  mismatch(problem: string): Error {
    return tableMismatch(this.bytes, problem);
  }
}
