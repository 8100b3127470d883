// Answers from one state, with proofs against its root. That is the app hash in the header of the next block.
import { tableKey } from 'aldbaran';
import { proveIcs23 } from 'aldbaran/ics23';
import { decode } from './rules.mjs';
import { ADDRESS_BYTES, ensure } from './transactions.mjs';

/** A client can tell from the proof whether this has cut a list short. */
export const MAX_ROWS = 1000;

async function row(state, table, key, prove) {
  const value = await state.table(table).get(key);
  if (!prove) return { key, value };
  const stored = tableKey(table, key);
  return { key, value, proofOps: { ops: [{ type: 'ics23', key: stored, data: await proveIcs23(state, stored) }] } };
}

async function list(state, name, prefix, prove, label) {
  const [table, range] = [state.table(name), { prefix, limit: MAX_ROWS }];
  const rows = Array.from(table.scan(range), ({ key, value }) => [label(Buffer.from(key)), `${decode(value)}`]);
  const ops = prove ? [{ type: 'scan', key: prefix, data: (await table.proveScan(range)).proof }] : undefined;
  return { value: Buffer.from(JSON.stringify(Object.fromEntries(rows))), proofOps: ops && { ops } };
}

export function answerQuery(state, { path, data, prove }) {
  const [, table] = /^\/table\/(\w+)$/.exec(path) ?? [];
  if (table) return row(state, table, data, prove);
  if (path === '/validators') return list(state, 'active', Buffer.of(), prove, (key) => key.toString('hex'));
  ensure(path === '/balances', 'the path must be /balances, /validators or /table/NAME');
  ensure(data.length === ADDRESS_BYTES, `an address has ${ADDRESS_BYTES} bytes`);
  return list(state, 'bank', data, prove, (key) => key.toString('utf8', ADDRESS_BYTES));
}
