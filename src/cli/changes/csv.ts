import { InputProblem } from '../input/problems.js';
import { MAX_LINE_LENGTH } from '../input/text.js';
import { checkNamedColumns, listNames } from './columns.js';
import { COMMENT_START, CsvFiller, fits } from './csv-filler.js';
import { MAX_COLUMNS, RecordSplitter, type Flaw } from './csv-records.js';
import { DeleteWatch } from './deletes.js';
import type { Header } from './header.js';
import { EMPTY_CELL, type ChangeFileOptions, type InputRow, type RowReader } from './rows.js';

function explain(flaw: Flaw): InputProblem {
  if (flaw === 'open quote') return new InputProblem('a quote opens here and never closes');
  if (flaw === 'too wide') return new InputProblem(`the row has more than ${MAX_COLUMNS} cells`, { code: 'TOO_LARGE' });
  return new InputProblem('a quote is out of place; put the whole cell in quotes and double each quote inside it');
}

function checkLength(length: number): void {
  if (length <= MAX_LINE_LENGTH) return;
  const message = `the row is longer than ${MAX_LINE_LENGTH} characters; is a line end or a closing quote missing?`;
  throw new InputProblem(message, { code: 'TOO_LARGE' });
}

/** Reads what is below the header. */
export class CsvReader implements RowReader {
  line: number;
  readonly #header: Header;
  readonly #splitter: RecordSplitter;
  readonly #filler: CsvFiller;
  readonly #findMark: (cells: readonly unknown[], line: number) => InputRow['mark'];
  readonly #onWarning: ChangeFileOptions['onWarning'];
  /** Up to the last column that is read. */
  readonly #neededCells: number;
  #partialLine = '';
  #hasShortRows = false;

  constructor(header: Header, options: ChangeFileOptions) {
    checkNamedColumns(['version', 'op'], header.names, header.columns, options, Math.max(header.linesAbove, 1));
    this.line = header.linesAbove + 1;
    this.#header = header;
    this.#onWarning = options.onWarning;
    this.#neededCells = 1 + Math.max(...Object.values(header.columns).map((column) => column ?? 0));
    this.#splitter = new RecordSplitter(header.separator);
    this.#filler = new CsvFiller(header, options);
    this.#findMark = new DeleteWatch(options).over(header.names, header.namedColumns ?? header.columns);
  }

  *read(piece: string): Generator<InputRow> {
    const end = Math.max(piece.lastIndexOf('\n'), piece.lastIndexOf('\r')) + 1;
    if (end > 0) {
      yield* this.#rowsIn(this.#partialLine + piece.slice(0, end));
      this.#partialLine = '';
    }
    this.#partialLine += piece.slice(end);
    checkLength(this.#partialLine.length);
  }

  *end(): Generator<InputRow> {
    yield* this.#rowsIn(this.#partialLine);
    if (this.#splitter.isInQuotes) throw explain('open quote');
  }

  *#rowsIn(lines: string): Generator<InputRow> {
    const splitter = this.#splitter;
    for (splitter.feed(lines); ;) {
      const hasMore = splitter.hasMore();
      if (!splitter.isInQuotes) this.line = this.#header.linesAbove + 1 + splitter.line;
      if (!hasMore) return;
      if (!splitter.isInQuotes && splitter.isAt(COMMENT_START) && this.#filler.skipsComment(splitter.peekLine())) {
        splitter.skipLine();
        continue;
      }
      const cells = splitter.next();
      checkLength(splitter.recordLength);
      if (cells === 'open quote') return;
      if (typeof cells === 'string') throw explain(cells);
      if (!this.#filler.isFiller(cells, this.line)) yield this.#toRow(cells);
    }
  }

  /** A row that lost a cell in the middle, or the end of the file, looks the same. */
  #noteShortRow(cellCount: number): void {
    if (this.#hasShortRows) return;
    this.#hasShortRows = true;
    const missing = listNames(this.#header.names.slice(cellCount));
    const message = `taking this row, and others like it, to leave out ${missing}; check that it was not cut short`;
    this.#onWarning?.(message, this.line);
  }

  #toRow(cells: readonly string[]): InputRow {
    const { names, columns, separator } = this.#header;
    if (cells.length >= this.#neededCells && cells.length < names.length) this.#noteShortRow(cells.length);
    else if (!fits(cells, names)) {
      // The cells of such a row may have shifted, so not even its version is believed.
      const advice = cells.length > names.length ? `; put quotes around a cell with ${JSON.stringify(separator)}` : '';
      throw new InputProblem(`expected ${names.length} cells, got ${cells.length}${advice}`);
    }
    const cell = (column: number | undefined): unknown =>
      column === undefined ? undefined : cells[column] || EMPTY_CELL;
    return {
      key: cell(columns.key),
      value: cell(columns.value),
      version: cell(columns.version),
      op: cell(columns.op),
      mark: this.#findMark(cells, this.line),
    };
  }
}
