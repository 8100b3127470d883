// Which column of a CSV header, or member of a JSON object, holds which field.
import { describe } from '../../commitment/guards.js';
import { InputProblem } from '../input/problems.js';
import { FIELDS, plainName, wantedName, type ChangeFileOptions, type Field } from './rows.js';

export type Columns = Partial<Record<Field, number>>;

const MAX_NAMES_SHOWN = 12;

export function listNames(names: readonly string[]): string {
  const shown = names.slice(0, MAX_NAMES_SHOWN).map(describe).join(', ');
  return names.length > MAX_NAMES_SHOWN ? `${shown}, ...` : shown;
}

function findColumn(names: readonly string[], wanted: string): number | undefined {
  const alike = [...names.keys()].filter((column) => plainName(names[column]) === plainName(wanted));
  const matches = alike.length > 1 ? alike.filter((column) => names[column] === wanted) : alike;
  if (alike.length > 1 && matches.length !== 1) throw new InputProblem(`two columns are named ${describe(wanted)}`);
  return matches[0];
}

/** The names, with those that --ignore lists left empty. */
function heeded(names: readonly string[], { ignore = [] }: ChangeFileOptions): string[] {
  const ignored = ignore.map(plainName);
  return names.map((name) => (ignored.includes(plainName(name)) ? '' : name));
}

export function findColumns(allNames: readonly string[], options: ChangeFileOptions): Columns {
  const names = heeded(allNames, options);
  const columns: Columns = {};
  for (const field of FIELDS) columns[field] = findColumn(names, wantedName(field, options));
  // Under `--value version` that column holds values, and no longer numbers the commits.
  const isTaken = (column: number | undefined): boolean => column === columns.key || column === columns.value;
  if (options.versionColumn === undefined && isTaken(columns.version)) columns.version = undefined;
  if (options.op === undefined && isTaken(columns.op)) columns.op = undefined;
  return columns;
}

export function unusedColumns(names: readonly string[], columns: Columns, options: ChangeFileOptions): number[] {
  const used = Object.values(columns);
  return heeded(names, options).flatMap((name, column) => (name === '' || used.includes(column) ? [] : [column]));
}

export function missingColumn(field: Field, names: readonly string[], options: ChangeFileOptions): InputProblem {
  const flag = field === 'version' ? '--version-column' : `--${field}`;
  const wanted = describe(wantedName(field, options));
  return new InputProblem(`there is no ${wanted} among ${listNames(names) || 'no names'}; choose one with ${flag}`);
}

/** Refuses a flag for one of `fields` that names no column, and warns of columns that may hold the versions. */
export function checkNamedColumns(
  fields: readonly ('version' | 'op')[],
  names: readonly string[],
  columns: Columns,
  options: ChangeFileOptions,
  line: number,
): void {
  for (const field of fields) {
    const isNamed = (field === 'op' ? options.op : options.versionColumn) !== undefined;
    if (isNamed && columns[field] === undefined) throw missingColumn(field, names, options);
  }
  if (columns.version !== undefined) return;
  // A block number under another name would otherwise turn many commits into one without a word.
  const unused = unusedColumns(names, columns, options).map((column) => names[column]);
  if (unused.length === 0) return;
  const message = `ignoring ${listNames(unused)}; the file is one commit, unless --version-column names its versions`;
  options.onWarning?.(message, line);
}
