// What the two formats of change file have in common.
import type { TextOptions } from '../input/text.js';
import type { SpellingOptions } from '../spelling.js';

export interface ChangeFileOptions extends TextOptions, SpellingOptions {
  /** Names of the columns, where they are not `key`, `value` and `version`. */
  key?: string;
  value?: string;
  versionColumn?: string;
  /** The names of all columns, for a CSV file without a header. */
  columns?: string[];
  /** What an empty CSV cell means. */
  empty?: 'keep' | 'delete';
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

/** A field that the row does not have is undefined. */
export type Row = Record<Field, unknown>;

type Rows = Iterable<Row> | Promise<Iterable<Row>>;

export interface RowReader {
  /** The line where the row last given out starts, or the one being read. */
  readonly line: number;
  /** The rows that end in this piece of whole lines. Those before a malformed one come out before it throws. */
  read(piece: string): Rows;
  end(): Rows;
}

export function plainName(name: string): string {
  return name.trim().toLowerCase();
}

export function wantedName(field: Field, options: ChangeFileOptions): string {
  const names = { key: options.key, value: options.value, version: options.versionColumn, op: undefined };
  return names[field] ?? field;
}

/** A chat or a README puts such lines around a file that is pasted from it. */
export function isCodeFence(line: string): boolean {
  return /^```\w*$/.test(line);
}
