import { Parser, type CsvError } from 'csv-parse';
import { InputProblem } from '../input/problems.js';
import { LINE_END, MAX_LINE_LENGTH } from '../input/text.js';
import { checkVersionColumn } from './columns.js';
import type { Header } from './header.js';
import { EMPTY_CELL, isCodeFence, type ChangeFileOptions, type Row, type RowReader } from './rows.js';

/** As many as a spreadsheet has. The rest of a row is one cell, so that a line of separators cannot fill the heap. */
const MAX_COLUMNS = 16_384;

function explain({ code }: CsvError): InputProblem {
  if (code === 'CSV_QUOTE_NOT_CLOSED') return new InputProblem('a quote opens here and never closes');
  if (code === 'CSV_MAX_RECORD_SIZE') {
    const message = `the row is longer than ${MAX_LINE_LENGTH} bytes; is a closing quote missing?`;
    return new InputProblem(message, { code: 'TOO_LARGE' });
  }
  return new InputProblem('a quote is out of place; put the whole cell in quotes and double each quote inside it');
}

function countLines(cells: readonly string[]): number {
  let count = 1;
  for (const cell of cells) if (LINE_END.test(cell)) count += cell.split(LINE_END).length - 1;
  return count;
}

/** Reads what is below the header. */
export class CsvReader implements RowReader {
  line: number;
  readonly #header: Header;
  readonly #options: ChangeFileOptions;
  readonly #parser: Parser;
  readonly #records: string[][] = [];

  constructor(header: Header, options: ChangeFileOptions) {
    checkVersionColumn(header.names, header.columns, options, Math.max(header.linesAbove, 1));
    this.line = header.linesAbove + 1;
    this.#header = header;
    this.#options = options;
    this.#parser = new Parser({
      delimiter: header.separator,
      record_delimiter: ['\r\n', '\n', '\r'],
      trim: true,
      relax_column_count: true,
      ignore_last_delimiters: MAX_COLUMNS,
      max_record_size: MAX_LINE_LENGTH,
      // Taken here because a stream that fails drops the records it has queued.
      on_record: (record) => void this.#records.push(record),
    }).on('error', () => {});
  }

  read(piece: string): Promise<Iterable<Row>> {
    return new Promise((resolve) =>
      this.#parser.write(piece, (error) => resolve(this.#toRows(this.#records.splice(0), error))),
    );
  }

  end(): Promise<Iterable<Row>> {
    // The failure has been given out with the rows before it.
    if (this.#parser.errored) return Promise.resolve([]);
    return new Promise((resolve) =>
      this.#parser.end((error?: Error) => resolve(this.#toRows(this.#records.splice(0), error))),
    );
  }

  *#toRows(records: string[][], error: Error | null | undefined): Generator<Row> {
    for (const cells of records) {
      if (!this.#isFiller(cells)) yield this.#toRow(cells);
      this.line += countLines(cells);
    }
    if (error) throw explain(error as CsvError);
  }

  #isFiller(cells: readonly string[]): boolean {
    if (cells.every((cell) => cell === '') || (cells.length === 1 && isCodeFence(cells[0]))) return true;
    if (!this.#header.names.every((name, column) => name === cells[column])) return false;
    this.#options.onWarning?.('skipping a row that repeats the header', this.line);
    return true;
  }

  #toRow(cells: readonly string[]): Row {
    const { names, columns, separator } = this.#header;
    // The cells of such a row may have shifted, so not even its version is believed.
    if (cells.length < names.length || cells.findLastIndex((cell) => cell !== '') >= names.length) {
      const advice = cells.length > names.length ? `; put quotes around a cell with ${JSON.stringify(separator)}` : '';
      throw new InputProblem(`expected ${names.length} cells, got ${cells.length}${advice}`);
    }
    const cell = (column: number | undefined): unknown =>
      column === undefined ? undefined : cells[column] || EMPTY_CELL;
    return { key: cell(columns.key), value: cell(columns.value), version: cell(columns.version), op: cell(columns.op) };
  }
}
