// Tells JSON from CSV by the content, since a pipe has no name and a name can be wrong.
import { InputProblem } from '../input/problems.js';
import { LINE_END, MAX_LINE_LENGTH } from '../input/text.js';
import { CsvReader } from './csv.js';
import { findNamedHeader, inferHeader, MAX_HEAD_LINES, type Header } from './header.js';
import { isFiller } from './json-objects.js';
import { JsonReader } from './json-rows.js';
import type { ChangeFileOptions, InputRow, RowReader } from './rows.js';

/** Bounds what is held back while the format is open; it matters only where rows are huge. */
const MAX_HEAD_LENGTH = 2 ** 20;
const STARTS_ROWS = /^(?:\[\s*(?:$|[{\]])|\{\s*(?:$|["'}]|\w+\s*:))/;
/** A title above a CSV header may start so too. */
const STARTS_OTHER_ARRAY = /^\[\s*(?:[["]|-?[\d.]+\s*(?:,|\]$))/;

function dropLines(text: string, count: number): string {
  const lineEnds = new RegExp(LINE_END, 'g');
  for (let i = 0; i < count; i++) if (!lineEnds.exec(text)) return '';
  return text.slice(lineEnds.lastIndex);
}

/** Holds the first lines back until they show the format, then hands everything to that format's reader. */
export class DetectingReader implements RowReader {
  readonly #options: ChangeFileOptions;
  #head = '';
  #reader: RowReader | undefined;

  constructor(options: ChangeFileOptions) {
    this.#options = options;
  }

  get line(): number {
    return this.#reader?.line ?? this.#head.split(LINE_END, MAX_HEAD_LINES + 1).length;
  }

  get rankInLine(): number | undefined {
    return this.#reader?.rankInLine;
  }

  read(piece: string): Iterable<InputRow> {
    if (this.#reader) return this.#reader.read(piece);
    const isInLongLine = this.#head.length > MAX_HEAD_LENGTH && !LINE_END.test(piece);
    this.#head += piece;
    if (this.#head.length > MAX_LINE_LENGTH + MAX_HEAD_LENGTH) {
      throw new InputProblem(`the line is longer than ${MAX_LINE_LENGTH} characters`, { code: 'TOO_LARGE' });
    }
    return isInLongLine ? [] : this.#detect(false);
  }

  *end(): Generator<InputRow> {
    if (!this.#reader) yield* this.#detect(true);
    yield* this.#reader?.end() ?? [];
  }

  #detect(isAtEnd: boolean): Iterable<InputRow> {
    const started = this.#head.split(LINE_END, MAX_HEAD_LINES + 1);
    const lines = isAtEnd ? started.slice(0, MAX_HEAD_LINES) : started.slice(0, -1);
    const isLong = this.#head.length > MAX_HEAD_LENGTH;
    // A whole array may be one line, so JSON cannot wait for the end of it.
    const first = (isAtEnd || isLong || /^\s*\[?\s*\{"/.test(started.at(-1)!) ? started : lines)
      .map((line) => line.trim())
      .find((line) => !isFiller(line));
    if (STARTS_ROWS.test(first ?? '')) return this.#start(new JsonReader(this.#options), 0);
    let header: Header | undefined = findNamedHeader(lines, this.#options);
    const isFull = started.length > MAX_HEAD_LINES || lines.join().length > MAX_HEAD_LENGTH;
    if (!header && (isAtEnd || isFull || isLong) && STARTS_OTHER_ARRAY.test(first ?? '')) {
      return this.#start(new JsonReader(this.#options), 0);
    }
    if (isAtEnd || isFull) header ??= inferHeader(lines, this.#options);
    if (header) return this.#start(new CsvReader(header, this.#options), header.linesAbove);
    if (isFull) throw new InputProblem(`the first ${MAX_HEAD_LINES} lines hold no header and no row`);
    return [];
  }

  #start(reader: RowReader, linesAbove: number): Iterable<InputRow> {
    const rest = dropLines(this.#head, linesAbove);
    this.#head = '';
    this.#reader = reader;
    return reader.read(rest);
  }
}
