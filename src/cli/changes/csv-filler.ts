// Lines of a CSV file that are no data. One is skipped where that is certain, and refused where the root hangs on a guess.
import { describe } from '../../commitment/guards.js';
import { InputProblem } from '../input/problems.js';
import { listNames } from './columns.js';
import { splitRecord } from './csv-records.js';
import { isComment, isRule, looksLikeData, type Header } from './header.js';
import { FIELDS, isCodeFence, plainName, type ChangeFileOptions } from './rows.js';

export const COMMENT_START = / *(?:#|\/\/|-- )/y;
const MIN_RULE_WIDTH = 3;

export class CsvFiller {
  readonly #header: Header;
  readonly #options: ChangeFileOptions;
  readonly #plainNames: string[];
  readonly #keyNames: string[];
  readonly #valueNames: string[];
  readonly #warned = new Set<string>();

  constructor(header: Header, options: ChangeFileOptions) {
    this.#header = header;
    this.#options = options;
    this.#plainNames = header.names.map(plainName);
    this.#keyNames = ['key', this.#plainNames[header.columns.key!]];
    this.#valueNames = ['value', this.#plainNames[header.columns.value!]];
  }

  /** For a line that starts like a comment. */
  skipsComment(line: string): boolean {
    const { names, columns, separator } = this.#header;
    if (this.#options.comments !== undefined) return this.#options.comments === 'skip';
    if (!isComment(line)) return false;
    if (columns.version === 0 || columns.op === 0 || !line.includes(separator)) return true;
    const cells = splitRecord(line, separator);
    if (typeof cells === 'string' ? cells !== 'open quote' : !fits(cells, names)) return true;
    throw new InputProblem(`${describe(line)} could be a comment or a row; pass --comments skip or --comments keep`);
  }

  isFiller(cells: readonly string[], line: number): boolean {
    if (isRule(cells)) return this.#isBlankOrRule(cells, line);
    if (cells.length === 1) return isCodeFence(cells[0]);
    return this.#isHeader(cells) && this.#skip('skipping a row that repeats the header', line);
  }

  #isBlankOrRule(cells: readonly string[], line: number): boolean {
    const { names, columns, separator, linesAbove } = this.#header;
    const drawn = cells.filter((cell) => cell !== '');
    if (drawn.length === 0) return true;
    const isWide = drawn.every((cell) => cell.length >= MIN_RULE_WIDTH);
    if (!fits(cells, names)) return isWide;
    if (cells[columns.key!] === '' || cells[columns.value!] === '') return false;
    if (line === linesAbove + 1 && (isWide || (separator === '|' && drawn.join().includes('-')))) return true;
    return isWide && this.#skip('skipping a rule; if it is a row, write its key in hex', line);
  }

  /** Files that were joined bring their own headers, and the rows below one follow its order. */
  #isHeader(cells: readonly string[]): boolean {
    if (!cells.some((cell) => isAmong(cell, this.#keyNames))) return false;
    if (!cells.some((cell) => isAmong(cell, this.#valueNames))) return false;
    const { names, columns } = this.#header;
    const plain = cells.map(plainName);
    if (plain.every((cell, column) => cell === (this.#plainNames[column] ?? '')) && fits(cells, names)) return true;
    const known = new Set(['', ...FIELDS, ...this.#plainNames]);
    const isInPlace = isAmong(cells[columns.key!], this.#keyNames) && isAmong(cells[columns.value!], this.#valueNames);
    const mayBeRow = isInPlace ? !plain.every((cell) => known.has(cell)) : cells.some(looksLikeData);
    if (mayBeRow) return false;
    throw new InputProblem(
      `${listNames(cells)} looks like the header of another file, with other columns than ${listNames(names)}; ` +
        'give all rows the same columns under one header, or if this is a row, write its key in hex',
    );
  }

  #skip(warning: string, line: number): true {
    if (!this.#warned.has(warning)) this.#options.onWarning?.(warning, line);
    this.#warned.add(warning);
    return true;
  }
}

function isAmong(cell: string | undefined, plainNames: readonly string[]): boolean {
  return plainNames.some((name) => name.length === cell?.length && name === cell.toLowerCase());
}

/** Empty cells may follow the last column. */
export function fits(cells: readonly string[], names: readonly string[]): boolean {
  if (cells.length <= names.length) return cells.length === names.length;
  return cells.findLastIndex((cell) => cell !== '') < names.length;
}
