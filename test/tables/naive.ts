// Tables as docs/table-format.md specifies them, the obvious way. It shares no code with src/.
// Keys are lowercase hex here, whose order as text is their byte order.
import { hex, Model, unhex, utf8 } from '../support/model.js';

const byte = (value) => value.toString(16).padStart(2, '0');
const prefixOf = (kind, name) => `fe${hex(utf8('AlDBtable'))}${byte(kind)}${byte(utf8(name).length)}${hex(utf8(name))}`;
export const rowKey = (name, key) => prefixOf(0, name) + key;
export const heightKey = (name) => prefixOf(1, name);
export const pageKey = (name, level, bound) => prefixOf(1, name) + byte(level) + bound;

export const varint = (value) => (value < 128 ? byte(value) : byte(128 + (value % 128)) + varint(value >> 7));
export const pageBytes = (keys) => keys.map((key) => varint(key.length / 2) + key).join('');
export const weigh = (keys) => keys.reduce((sum, key) => sum + Math.min(key.length / 2 + 8, 64), 0);

function cut(keys) {
  const total = weigh(keys);
  const count = total > 720 ? Math.ceil(total / 640) : 1;
  const parts = [[]];
  let weight = 0;
  for (const key of keys) {
    if (weight * count >= parts.length * total) parts.push([]);
    parts.at(-1).push(key);
    weight += weigh([key]);
  }
  return parts;
}

function shortestAbove(low, key) {
  let length = 2;
  while (key.slice(0, length) <= low) length += 2;
  return key.slice(0, length);
}

/** A level is a list of { bound, keys }. `keys` are all that it must hold now, in order. */
function nextLevel(oldPages, keys, isLeaves) {
  const pages = oldPages.map(({ bound }) => ({ bound, keys: [] }));
  let at = 0;
  for (const key of keys) {
    while (at + 1 < pages.length && pages[at + 1].bound <= key) at++;
    pages[at].keys.push(key);
  }
  const joined = [];
  for (const page of pages) {
    if (joined.length > 0 && weigh(joined.at(-1).keys) < 240) joined.at(-1).keys.push(...page.keys);
    else joined.push(page);
  }
  return joined
    .filter((page) => page.keys.length > 0)
    .flatMap(({ bound, keys: all }) =>
      cut(all).map((part, i, parts) => ({
        bound: !isLeaves ? part[0] : i === 0 ? bound : shortestAbove(parts[i - 1].at(-1), part[0]),
        keys: part,
      })),
    );
}

/** An index is its levels, from the leaves up. */
export function nextIndex(index, rowKeys) {
  const levels = [];
  for (let keys = rowKeys; keys.length > 0;) {
    const pages = nextLevel(index[levels.length] ?? [{ bound: '' }], keys, levels.length === 0);
    levels.push(pages);
    keys = pages.length > 1 ? pages.map(({ bound }) => bound) : [];
  }
  return levels;
}

/** The index as keys and values of the store. */
export function storedIndex(name, index) {
  const pages = index.flatMap((level, i) => level.map(({ bound, keys }) => [pageKey(name, i, bound), pageBytes(keys)]));
  return new Map(index.length > 0 ? [[heightKey(name), byte(index.length - 1)], ...pages] : []);
}

/** `rows` maps keys to values. The result is [key, value] pairs. */
export function scanOf(rows, range = {}) {
  const [prefix, gt, gte, lt, lte] = ['prefix', 'gt', 'gte', 'lt', 'lte'].map(
    (name) => range[name] && hex(range[name]),
  );
  const keys = [...rows.keys()]
    .filter((key) => key.startsWith(prefix ?? '') && !(key <= gt || key < gte || key >= lt || key > lte))
    .sort();
  return (range.reverse ? keys.reverse() : keys).slice(0, range.limit).map((key) => [key, rows.get(key)]);
}

export const pairsOf = (entries) => Array.from(entries, ({ key, value }) => [hex(key), hex(value)]);

/** A state with tables. A write is [table, key, value]: no table for a plain key, and no value for a delete. */
export class NaiveState {
  model;
  /** Name to { rows, index }. */
  tables = new Map();
  /** What the last block wrote to the store. */
  writes = new Map();

  constructor(hash = 'blake2s') {
    this.model = new Model(hash);
  }

  rows(name) {
    return this.tables.get(name)?.rows ?? new Map();
  }

  rowsAfter(name, writes) {
    const rows = new Map(this.rows(name));
    for (const [table, key, value] of writes) {
      if (table === name && value === undefined) rows.delete(key);
      else if (table === name) rows.set(key, value);
    }
    return rows;
  }

  /** The state after a block. This one stays as it is. */
  after(version, block) {
    const next = new NaiveState();
    next.tables = new Map(this.tables);
    next.writes = new Map(block.map(([name, key, value]) => [name === undefined ? key : rowKey(name, key), value]));
    for (const name of new Set(block.map(([table]) => table).filter((table) => table !== undefined))) {
      const rows = this.rowsAfter(name, block);
      const oldIndex = this.tables.get(name)?.index ?? [];
      const index = nextIndex(oldIndex, [...rows.keys()].sort());
      next.tables.set(name, { rows, index });
      const [before, after] = [storedIndex(name, oldIndex), storedIndex(name, index)];
      for (const key of [...before.keys(), ...after.keys()])
        if (before.get(key) !== after.get(key)) next.writes.set(key, after.get(key));
    }
    const writes = Array.from(next.writes, ([key, value]) => ({
      key: unhex(key),
      value: value === undefined ? undefined : unhex(value),
    }));
    next.model = this.model.clone().commit(version, writes);
    return next;
  }

  root() {
    return hex(this.model.root());
  }
}
