// Tells JSON Lines from CSV by the content, since a pipe has no name and a name can be wrong.
import { InputProblem } from '../input/problems.js';
import { LINE_END } from '../input/text.js';
import { CsvReader } from './csv.js';
import { findNamedHeader, inferHeader, MAX_HEAD_LINES, type Header } from './header.js';
import { isFiller, JsonLinesReader } from './jsonl.js';
import type { ChangeFileOptions, Row, RowReader } from './rows.js';

/** Bounds what is held back while the format is open; it matters only where rows are huge. */
const MAX_HEAD_LENGTH = 2 ** 20;

function dropLines(text: string, count: number): string {
  const lineEnds = new RegExp(LINE_END, 'g');
  for (let i = 0; i < count; i++) if (!lineEnds.exec(text)) return '';
  return text.slice(lineEnds.lastIndex);
}

function* concat(first: Iterable<Row>, second: Iterable<Row>): Generator<Row> {
  yield* first;
  yield* second;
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

  async read(piece: string): Promise<Iterable<Row>> {
    if (this.#reader) return this.#reader.read(piece);
    this.#head += piece;
    return this.#detect(false);
  }

  async end(): Promise<Iterable<Row>> {
    const held = this.#reader ? [] : await this.#detect(true);
    return concat(held, (await this.#reader?.end()) ?? []);
  }

  async #detect(isAtEnd: boolean): Promise<Iterable<Row>> {
    const lines = this.#head.split(LINE_END, MAX_HEAD_LINES + 1);
    const isFull = lines.length > MAX_HEAD_LINES || this.#head.length > MAX_HEAD_LENGTH;
    const firstIndex = lines.findIndex((line) => !isFiller(line.trim()));
    const first = lines[firstIndex]?.trim() ?? '';
    if (/^\[\s*(?:$|[{\]])/.test(first)) {
      const message = `this is a JSON array; make it JSON Lines with jq -c '.[]'`;
      throw new InputProblem(message, { line: firstIndex + 1 });
    }
    if (/^\{\s*(?:$|["'}]|\w+\s*:)/.test(first)) return this.#start(new JsonLinesReader(this.#options), 0);
    let header: Header | undefined = findNamedHeader(lines.slice(0, MAX_HEAD_LINES), this.#options);
    if (isAtEnd || isFull) header ??= inferHeader(lines.slice(0, MAX_HEAD_LINES), this.#options);
    if (header) return this.#start(new CsvReader(header, this.#options), header.linesAbove);
    if (isFull) throw new InputProblem(`the first ${MAX_HEAD_LINES} lines hold no header and no row`);
    return [];
  }

  async #start(reader: RowReader, linesAbove: number): Promise<Iterable<Row>> {
    const rest = dropLines(this.#head, linesAbove);
    this.#head = '';
    this.#reader = reader;
    return reader.read(rest);
  }
}
