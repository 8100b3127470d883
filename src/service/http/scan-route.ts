// The route of a table's scan: its parameters and its answer.
import { encodeTableName } from '../../commitment/table-keys.js';
import type { State, Steps } from '../../hyades/reader.js';
import { proveScanPage } from '../../hyades/table-queries.js';
import { type Interval, resolveInterval } from '../../proof/table-range.js';
import { toHex } from '../../runtime/hex.js';
import { boundParameter, flagParameter, limitParameter, type Parameter, required, type Values } from './parameters.js';

export interface ScanQuery {
  kind: 'scan';
  table: string;
  interval: Interval;
  hasValues: boolean;
}

const TABLE: Parameter<string> = required({
  schema: { type: 'string', description: "The table's name." },
  read: (raw) => (encodeTableName(raw as string), raw as string),
});

const RANGE = {
  table: TABLE,
  prefix: boundParameter('Only keys that begin with these bytes.'),
  gt: boundParameter('Only keys above this one.'),
  gte: boundParameter('Only keys from this one on.'),
  lt: boundParameter('Only keys below this one.'),
  lte: boundParameter('Only keys up to and with this one.'),
  reverse: flagParameter('Start at the highest key.'),
  values: flagParameter('Also list the rows, which the proof holds anyway.'),
};

type ScanParameters = typeof RANGE & { limit: Parameter<number> };

export function scanParameters(maxRows: number): ScanParameters {
  return { ...RANGE, limit: limitParameter(maxRows, 'rows') };
}

export function scanQueryOf({ table, values, ...range }: Values<ScanParameters>): ScanQuery {
  return { kind: 'scan', table, interval: resolveInterval(range), hasValues: values };
}

export function* scanFields(state: State, { table, interval, hasValues }: ScanQuery, maxBytes: number): Steps<object> {
  const { limit, complete, entries, proof } = yield* proveScanPage(state, table, interval, maxBytes);
  if (!hasValues) return { limit, complete, proof: toHex(proof) };
  state.budget?.spendAnswer(entries.reduce((bytes, { key, value }) => bytes + key.length + value.length, 0));
  const rows = entries.map(({ key, value }) => ({ key: toHex(key), value: toHex(value) }));
  return { limit, complete, entries: rows, proof: toHex(proof) };
}
