// The one place where input becomes text.
import { TextDecoder } from 'node:util';
import { MAX_VALUE_BYTES } from '../../commitment/constants.js';
import { readBytes, type SourceOptions } from './bytes.js';
import { InputProblem } from './problems.js';

export interface TextOptions extends SourceOptions {
  /** For input that does not mark its own. */
  encoding?: string;
}

/** The largest value in hex, and 2 MiB for the rest of its row. */
export const MAX_LINE_LENGTH = 2 * MAX_VALUE_BYTES + 2 ** 21;
export const LINE_END = /\r\n|\n|\r/;

function markedEncoding(head: Buffer): string | undefined {
  const start = head.toString('hex', 0, 4);
  if (start.startsWith('efbbbf')) return 'utf-8';
  // Without a byte-order mark, UTF-16 shows in the zero halves of ASCII characters.
  if (/^(fffe|..00..00)/.test(start)) return 'utf-16le';
  if (/^(feff|00..00..)/.test(start)) return 'utf-16be';
  return undefined;
}

/** A whole file as UTF-8 with every line ended by LF, for parsers that take nothing else. */
export function asUnixText(bytes: Buffer): Buffer {
  const lines = splitLines(new TextDecoder(markedEncoding(bytes)).decode(bytes));
  return Buffer.from(`${lines.join('\n')}\n`);
}

/** Where the last whole line ends. A final CR waits, because an LF may follow it. */
function endOfLines(text: string): number {
  const afterFeed = text.lastIndexOf('\n') + 1;
  const returnInRest = text.slice(afterFeed, -1).lastIndexOf('\r');
  return afterFeed + returnInRest + 1;
}

export class TextSource {
  encoding = 'utf-8';
  /** Once true, U+FFFD in the text may stand for bytes that were invalid. The row that uses them is the one refused. */
  hasInvalidBytes = false;
  readonly #path: string;
  readonly #options: TextOptions;

  constructor(path: string, options: TextOptions) {
    this.#path = path;
    this.#options = options;
  }

  /** The text in pieces of whole lines. A line that a failure cuts short is never given out. */
  async *pieces(): AsyncGenerator<string> {
    let partialLine = '';
    for await (const text of this.#decode()) {
      const end = endOfLines(text);
      if (end > 0) {
        yield partialLine + text.slice(0, end);
        partialLine = '';
      }
      partialLine += text.slice(end);
      if (partialLine.length > MAX_LINE_LENGTH) {
        throw new InputProblem(`the line is longer than ${MAX_LINE_LENGTH} characters`, { code: 'TOO_LARGE' });
      }
    }
    if (partialLine) yield partialLine;
  }

  async *#decode(): AsyncGenerator<string> {
    let decoders: { lenient: TextDecoder; strict: TextDecoder } | undefined;
    const decode = (chunk?: Buffer): string => {
      const stream = chunk !== undefined;
      try {
        if (!this.hasInvalidBytes) decoders?.strict.decode(chunk, { stream });
      } catch {
        this.hasInvalidBytes = true;
      }
      return decoders?.lenient.decode(chunk, { stream }) ?? '';
    };
    for await (const chunk of readBytes(this.#path, this.#options)) {
      if (!decoders) {
        this.encoding = markedEncoding(chunk) ?? this.#options.encoding ?? this.encoding;
        decoders = { lenient: new TextDecoder(this.encoding), strict: new TextDecoder(this.encoding, { fatal: true }) };
      }
      yield decode(chunk);
    }
    yield decode();
  }
}

export function splitLines(piece: string): string[] {
  const lines = piece.split(piece.includes('\r') ? LINE_END : '\n');
  if (lines.at(-1) === '') lines.pop();
  return lines;
}
