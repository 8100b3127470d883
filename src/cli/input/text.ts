// The one place where input becomes text.
import { TextDecoder } from 'node:util';
import { MAX_VALUE_BYTES } from '../../commitment/constants.js';
import { readBytes, type SourceOptions } from './bytes.js';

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
  const lines = new TextDecoder(markedEncoding(bytes)).decode(bytes).split(LINE_END);
  if (lines.at(-1) === '') lines.pop();
  return Buffer.from(`${lines.join('\n')}\n`);
}

export function countLineEnds(text: string): number {
  if (!text.includes('\n') && !text.includes('\r')) return 0;
  let count = 0;
  for (let at = 0; at < text.length; at++) if (endsLine(text, at)) count++;
  return count;
}

/** True for the last character of a line end. */
export function endsLine(text: string, at: number): boolean {
  return text[at] === '\n' || (text[at] === '\r' && text[at + 1] !== '\n');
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

  /** The text in pieces that end anywhere but between a CR and its LF. */
  async *pieces(): AsyncGenerator<string> {
    let heldBack = '';
    for await (const decoded of this.#decode()) {
      const text = heldBack + decoded;
      heldBack = text.endsWith('\r') ? '\r' : '';
      if (text.length > heldBack.length) yield text.slice(0, text.length - heldBack.length);
    }
    if (heldBack) yield heldBack;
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
