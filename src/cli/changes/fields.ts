// What the fields of a row mean.
import { MAX_VERSION } from '../../commitment/constants.js';
import { describe } from '../../commitment/guards.js';
import { joinBytes, MAX_TABLE_KEY_BYTES } from '../../commitment/table-keys.js';
import { TableName } from '../../tables/names.js';
import { InputProblem } from '../input/problems.js';
import type { TextSource } from '../input/text.js';
import { toBytes, type Role, type Spelling } from '../spelling.js';
import { opReader, unreadDelete, type Op } from './deletes.js';
import { EMPTY_CELL, Numeral, wantedName, type ChangeFileOptions, type InputRow } from './rows.js';
import { SurpriseWatch } from './surprises.js';

export interface Write {
  key: Uint8Array;
  /** Undefined deletes. */
  value: Uint8Array | undefined;
}

export function readVersion(field: unknown): number | undefined {
  if (field === undefined) return undefined;
  // A data frame writes 12 as 12.0, but 12.000 is twelve thousand in much of the world.
  const isNumeral = typeof field === 'string' && /^\s*(?:\d+(?:\.00?)?|0x[0-9a-f]+)\s*$/i.test(field);
  const version = isNumeral ? Number(field) : field;
  if (typeof version === 'number' && Number.isInteger(version) && version >= 0 && version <= MAX_VERSION)
    return version;
  const found = field === EMPTY_CELL ? 'an empty cell' : describe(field);
  throw new InputProblem(`the version must be a whole number from 0 to 2^52 - 1, got ${found}`);
}

function numeralAsText({ digits }: Numeral, role: Role, spelling: Spelling | undefined): string {
  const isExact = /^-?\d+$/.test(digits) && Number.isSafeInteger(Number(digits));
  if (spelling === 'text' || (spelling === undefined && isExact)) return digits;
  const reason = spelling ? `not ${spelling}` : 'which may have been rounded';
  throw new InputProblem(
    `the ${role} ${describe(digits)} is a JSON number, ${reason}; write it as a string, or pass --${role}s text to take it as written`,
  );
}

export class WriteReader {
  readonly #source: TextSource;
  readonly #options: ChangeFileOptions;
  readonly #surprises: SurpriseWatch;
  readonly #readOp: (cell: unknown) => Op | undefined;

  constructor(source: TextSource, options: ChangeFileOptions) {
    this.#source = source;
    this.#options = options;
    this.#surprises = new SurpriseWatch(options);
    this.#readOp = opReader(wantedName('op', options));
  }

  read(row: InputRow, line: number): Write {
    const { empty } = this.#options;
    const op = this.#readOp(row.op);
    if (row.key === EMPTY_CELL && empty !== 'keep') {
      throw new InputProblem('the key cell is empty; if the empty key is meant, write 0x or pass --empty keep');
    }
    const key = this.#storeKey(this.#toBytes(row.key, 'key', line));
    if (typeof row.key === 'string') this.#surprises.lookAtRow(row.key, row.value, line);
    if (op === 'delete') return { key, value: undefined };
    const isDelete = row.value === null || (row.value === EMPTY_CELL && empty === 'delete');
    if (row.mark && !isDelete) throw unreadDelete(row.mark);
    if (row.value === EMPTY_CELL && empty === undefined) {
      throw new InputProblem('the value cell is empty; pass --empty keep for an empty value, or --empty delete');
    }
    if (isDelete && op === 'put') throw new InputProblem('op says to put, but there is no value');
    return { key, value: isDelete ? undefined : this.#toBytes(row.value, 'value', line) };
  }

  #storeKey(key: Uint8Array): Uint8Array {
    const { table } = this.#options;
    if (table === undefined) return key;
    if (key.length <= MAX_TABLE_KEY_BYTES) return joinBytes(TableName.of(table).rowPrefix, key);
    const problem = `the key is ${key.length} bytes long; in a table the limit is ${MAX_TABLE_KEY_BYTES}`;
    throw new InputProblem(problem, { code: 'TOO_LARGE' });
  }

  #toBytes(field: unknown, role: Role, line: number): Uint8Array {
    const spelling = role === 'key' ? this.#options.keys : this.#options.values;
    if (field === EMPTY_CELL) return new Uint8Array(0);
    if (field instanceof Numeral) return toBytes(numeralAsText(field, role, spelling), role, 'text');
    if (field === undefined) {
      const advice = role === 'value' ? '; a delete has a null value' : '';
      throw new InputProblem(`the row has no ${describe(wantedName(role, this.#options))}${advice}`);
    }
    if (typeof field === 'object' && field !== null) {
      const shape = Array.isArray(field) ? 'array' : 'object';
      throw new InputProblem(`the ${role} must be a string, got a JSON ${shape}; encode it, as jq's tojson does`);
    }
    if (typeof field !== 'string') throw new InputProblem(`the ${role} must be a string, got ${describe(field)}`);
    if (this.#source.hasInvalidBytes && field.includes('\ufffd')) {
      throw new InputProblem(`the ${role} holds bytes that are no characters (\ufffd): ${describe(field)}`);
    }
    const bytes = toBytes(field, role, spelling);
    if (spelling === undefined) this.#surprises.look(field, role, line);
    return bytes;
  }
}
