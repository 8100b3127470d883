// What the two formats of change file have in common.
import type { LinePosition } from '../input/problems.js';
import type { TextOptions } from '../input/text.js';
import type { SpellingOptions } from '../spelling.js';

export interface ChangeFileOptions extends TextOptions, SpellingOptions {
  /** Names of the columns, where they are not `key`, `value`, `version` and `op`. */
  key?: string;
  value?: string;
  versionColumn?: string;
  op?: string;
  /** Columns that mean nothing, whatever they are called or hold. */
  ignore?: string[];
  /** The names of all columns, for a CSV file without a header. */
  columns?: string[];
  /** The table whose rows these are. */
  table?: string;
  /** What an empty CSV cell means. */
  empty?: 'keep' | 'delete';
  /** What a CSV line is that starts like a comment. */
  comments?: 'skip' | 'keep';
  onWarning?: (message: string, line: number) => void;
}

export const FIELDS = ['key', 'value', 'version', 'op'] as const;
export type Field = (typeof FIELDS)[number];

/** A number from JSON, as it was written. */
export class Numeral {
  readonly digits: string;

  constructor(digits: string) {
    this.digits = digits;
  }
}

/** Stands for an empty CSV cell, which unlike "" in JSON does not say what it means. */
export const EMPTY_CELL = Symbol('empty cell');

/** A cell that is not read, but looks like it makes its row a delete. */
export interface DeleteMark {
  column: string;
  /** The column's name, or that of a member nested in it. */
  name: string;
  cell: unknown;
}

/** Says what the block that follows it has, and gives. */
export interface Heading {
  writeCount: number;
  /** Undefined under `--ignore root`. */
  root: Uint8Array | undefined;
}

/** A field that the row does not have is undefined. */
export type InputRow = Record<Field, unknown> & { mark: DeleteMark | undefined; heading?: Heading };

/** Its place is where the row last given out starts, or the text being read. */
export interface RowReader extends LinePosition {
  /** The rows that end in this piece. Those before a malformed one come out before it throws. */
  read(piece: string): Iterable<InputRow>;
  end(): Iterable<InputRow>;
}

export function plainName(name: string): string {
  return name.trim().toLowerCase();
}

export function wantedName(field: Field, options: ChangeFileOptions): string {
  const names = { key: options.key, value: options.value, version: options.versionColumn, op: options.op };
  return names[field] ?? field;
}

/** A chat or a README puts such lines around a file that is pasted from it. */
export function isCodeFence(line: string): boolean {
  return /^```\w*$/.test(line);
}
