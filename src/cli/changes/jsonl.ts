import { parseKeepingDigits, parseObject } from '../input/json.js';
import { splitLines } from '../input/text.js';
import { checkVersionColumn, findColumns, missingColumn, type Columns } from './columns.js';
import { isCodeFence, Numeral, type ChangeFileOptions, type Row, type RowReader } from './rows.js';

const ADVICE = `JSON Lines has one object on each line, as \`jq -c\` writes`;

/** Blank, a comment or a code fence. `line` is trimmed. */
export function isFiller(line: string): boolean {
  return line === '' || line.startsWith('//') || line.startsWith('#') || isCodeFence(line);
}

export class JsonLinesReader implements RowReader {
  line = 1;
  readonly #options: ChangeFileOptions;
  /** Of the row before; nearly always those of the next one too. */
  #names: string[] | undefined;
  #columns: Columns = {};

  constructor(options: ChangeFileOptions) {
    this.#options = options;
  }

  *read(piece: string): Generator<Row> {
    for (const line of splitLines(piece)) {
      const json = line.trim();
      if (!isFiller(json)) yield this.#toRow(json);
      this.line++;
    }
  }

  end(): Row[] {
    return [];
  }

  #toRow(json: string): Row {
    const object = parseObject(json, ADVICE);
    const names = Object.keys(object);
    const columns = this.#columnsOf(names);
    const member = (column: number | undefined): unknown => (column === undefined ? undefined : object[names[column]]);
    const exactMember = (column: number | undefined): unknown => {
      const value = member(column);
      return typeof value === 'number' ? new Numeral(parseKeepingDigits(json)[names[column!]] as string) : value;
    };
    return {
      key: exactMember(columns.key),
      value: exactMember(columns.value),
      version: member(columns.version),
      op: member(columns.op),
    };
  }

  #columnsOf(names: string[]): Columns {
    const known = this.#names;
    if (known?.length === names.length && known.every((name, i) => name === names[i])) return this.#columns;
    const columns = findColumns(names, this.#options);
    if (known === undefined) {
      if (columns.key === undefined) throw missingColumn('key', names, this.#options);
      if ((columns.value ?? columns.op) === undefined) throw missingColumn('value', names, this.#options);
      checkVersionColumn(names, columns, this.#options, this.line);
    }
    this.#names = names;
    return (this.#columns = columns);
  }
}
