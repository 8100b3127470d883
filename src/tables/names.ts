// A table's name in the forms that it is used in, and which keys of the store belong to a table.
import {
  encodeTableName,
  INDEX,
  KIND_AT,
  MAX_TABLE_KEY_BYTES,
  NAME_AT,
  ROW,
  TABLE_MARK,
  tablePrefix,
} from '../commitment/table-keys.js';
import { AldbaranError } from '../errors.js';
import { compareAt } from './key-list.js';

const MAX_REMEMBERED_NAMES = 1024;
const remembered = new Map<string, TableName>();
let lastFound: TableName | undefined;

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

  get text(): string {
    return new TextDecoder('utf-8', { ignoreBOM: true }).decode(this.bytes);
  }

  /** For a state in which the table's rows and index disagree. */
  mismatch(problem: string): AldbaranError {
    return new AldbaranError(
      'TABLE_MISMATCH',
      `table ${JSON.stringify(this.text)} is at odds with its index: ${problem}`,
    );
  }
}

const [FIRST_MARK_BYTE] = TABLE_MARK;

/** Whether a key of the store is a table's row or a part of its index. For nearly all others, one byte decides. */
export function isOfTable(bytes: Uint8Array, start: number, length: number): boolean {
  return length >= NAME_AT && bytes[start] === FIRST_MARK_BYTE && hasTableForm(bytes, start, length);
}

function hasTableForm(bytes: Uint8Array, start: number, length: number): boolean {
  for (let i = 1; i < KIND_AT; i++) if (bytes[start + i] !== TABLE_MARK[i]) return false;
  const kind = bytes[start + KIND_AT];
  const rest = length - NAME_AT - bytes[start + NAME_AT - 1];
  return rest >= 0 && (kind === INDEX || (kind === ROW && rest <= MAX_TABLE_KEY_BYTES));
}
