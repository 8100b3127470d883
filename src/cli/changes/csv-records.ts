// Cuts CSV text into records of trimmed cells, as RFC 4180 quotes them. A quoted cell may span lines and pieces.
import { countLineEnds } from '../input/text.js';

/** As many as a spreadsheet has, so that a line of separators cannot fill the heap. */
export const MAX_COLUMNS = 16_384;

/** Returned and not thrown, since most lines that are tried as a header or a comment have one. */
export type Flaw = 'open quote' | 'stray quote' | 'too wide';

const REST_OF_LINE = /[^\r\n]*/y;

export class RecordSplitter {
  /** The line at the cursor, counted from 0. */
  line = 0;
  /** Characters of the current record so far. */
  recordLength = 0;
  readonly #separator: string;
  readonly #bareText: RegExp;
  #text = '';
  #at = 0;
  #cells: string[] = [];
  /** What came so far of a cell whose quote is open. */
  #quoted: string | undefined;

  constructor(separator: string) {
    this.#separator = separator;
    this.#bareText = new RegExp(`[^${separator}"\r\n]*`, 'y');
  }

  get isInQuotes(): boolean {
    return this.#quoted !== undefined;
  }

  /** `text` is whole lines, and the text before it has been used up. */
  feed(text: string): void {
    this.#text = text;
    this.#at = 0;
  }

  /** Passes empty lines, and says whether any text is left. */
  hasMore(): boolean {
    if (!this.isInQuotes) while (this.#passLineEnd());
    return this.#at < this.#text.length;
  }

  /** `pattern` is sticky. */
  isAt(pattern: RegExp): boolean {
    pattern.lastIndex = this.#at;
    return pattern.test(this.#text);
  }

  peekLine(): string {
    return this.#text.slice(this.#at, this.#endOf(REST_OF_LINE));
  }

  skipLine(): void {
    this.#at = this.#endOf(REST_OF_LINE);
  }

  /** After an open quote, the record goes on with the next text. The other flaws are final. */
  next(): string[] | Flaw {
    const start = this.#at;
    if (!this.isInQuotes) [this.#cells, this.recordLength] = [[], 0];
    const flaw = this.#readCells();
    this.recordLength += this.#at - start;
    return flaw ?? this.#cells;
  }

  #readCells(): Flaw | undefined {
    for (;;) {
      let cell: string | undefined;
      if (this.isInQuotes && (cell = this.#readQuoted()) === undefined) return 'open quote';
      const end = this.#endOf(this.#bareText);
      const bare = this.#text.slice(this.#at, end).trim();
      const next = this.#text[end];
      if (cell === undefined ? next === '"' && bare !== '' : next === '"' || bare !== '') return 'stray quote';
      this.#at = next === '"' || next === this.#separator ? end + 1 : end;
      if (next === '"') this.#quoted = '';
      else if (this.#cells.push(cell ?? bare) > MAX_COLUMNS) return 'too wide';
      else if (next !== this.#separator) return undefined;
    }
  }

  #readQuoted(): string | undefined {
    const text = this.#text;
    let end = text.indexOf('"', this.#at);
    while (end >= 0 && text[end + 1] === '"') end = text.indexOf('"', end + 2);
    const written = text.slice(this.#at, end < 0 ? undefined : end);
    const cell = this.#quoted + (written.includes('"') ? written.split('""').join('"') : written);
    this.line += countLineEnds(written);
    this.#at = end < 0 ? text.length : end + 1;
    this.#quoted = end < 0 ? cell : undefined;
    return end < 0 ? undefined : cell;
  }

  #endOf(pattern: RegExp): number {
    this.isAt(pattern);
    return pattern.lastIndex;
  }

  #passLineEnd(): boolean {
    const character = this.#text[this.#at];
    if (character !== '\n' && character !== '\r') return false;
    this.#at += character === '\r' && this.#text[this.#at + 1] === '\n' ? 2 : 1;
    this.line++;
    return true;
  }
}

export function splitRecord(line: string, separator: string): string[] | Flaw {
  const splitter = new RecordSplitter(separator);
  splitter.feed(line);
  return splitter.next();
}
