// Finds the header and the separator of a CSV file, below whatever an export put above them.
import { describe } from '../../commitment/guards.js';
import { atLine, InputProblem } from '../input/problems.js';
import { findColumns, listNames, missingColumn, unusedColumns, type Columns } from './columns.js';
import { splitRecord } from './csv-records.js';
import { isCodeFence, plainName, wantedName, type ChangeFileOptions } from './rows.js';

export interface Header {
  separator: string;
  names: string[];
  columns: Columns;
  /** Those that were not guessed at, if any were. */
  namedColumns?: Columns;
  /** Lines above the first row, the header among them. */
  linesAbove: number;
}

interface SplitLine {
  index: number;
  separator: string;
  cells: string[];
}

/** The header must be within this many lines of the top. */
export const MAX_HEAD_LINES = 100;
/** Any more of a line says nothing new about the separator. */
const MAX_HEAD_LINE_LENGTH = 64 * 1024;
const SEPARATORS = [',', ';', '\t', '|'];
const NO_HEADER_ADVICE = 'if the file has no header, name its columns with --columns key,value';

function splitLine(line: string, separator: string): string[] {
  const start = line.slice(0, MAX_HEAD_LINE_LENGTH);
  const record = splitRecord(start, separator);
  // A title may hold stray quotes, and a quoted cell may go on in the next line.
  const cells = typeof record === 'string' ? [start] : record;
  return cells.slice(0, cells.findLastIndex((cell) => cell !== '') + 1);
}

/** The line under the separator that makes the most cells of it. */
function splitWidest(line: string): Omit<SplitLine, 'index'> {
  return SEPARATORS.map((separator) => ({ separator, cells: splitLine(line, separator) })).reduce((widest, next) =>
    next.cells.length > widest.cells.length ? next : widest,
  );
}

const isPreamble = (line: string): boolean => /^[\s,;|]*$|^"?sep=."?$/i.test(line) || isCodeFence(line.trim());
/** Unlike `#ff0000` or `//host/path`, which are more likely keys. */
export const isComment = (line: string): boolean => /^ *(?:#+|\/\/+|--)(?: |$)/.test(line);
/** As Markdown, psql and mysql draw them. An empty row counts. */
export const isRule = (cells: readonly string[]): boolean =>
  cells.every((cell) => /^[-=_+:|\u2500-\u257f]*$/.test(cell));
export const looksLikeData = (cell: string): boolean => /^[-+$]?\d|^[0-9a-f]{16}/i.test(cell);

/** A header that names the key and the value, or the one that --columns gives. */
export function findNamedHeader(lines: readonly string[], options: ChangeFileOptions): Header | undefined {
  const wanted = [wantedName('key', options), wantedName('value', options)].map(plainName);
  for (const [index, line] of lines.entries()) {
    if (isPreamble(line)) continue;
    // The reader judges the comments above the first row, but they say nothing of the separator.
    if (options.columns && isComment(line) && lines.slice(index).some((row) => !isPreamble(row) && !isComment(row)))
      continue;
    if (options.columns)
      return givenHeader(
        lines.findIndex((row) => !isPreamble(row)),
        line,
        options.columns,
        options,
      );
    for (const separator of SEPARATORS) {
      const names = splitLine(line, separator);
      if (!wanted.every((name) => names.map(plainName).includes(name))) continue;
      const columns = atLine(index + 1, () => findColumns(names, options));
      return checkLinesAbove(lines, { separator, names, columns, linesAbove: index + 1 }, options);
    }
  }
  return undefined;
}

/** Sorting a file moves its header down among the rows, and those above it must not pass for a title. */
function checkLinesAbove(lines: readonly string[], header: Header, options: ChangeFileOptions): Header {
  const { separator, names, columns, linesAbove } = header;
  const above = lines.slice(0, linesAbove - 1).flatMap((line, index) => {
    const cells = isPreamble(line) || isComment(line) ? [] : splitLine(line, separator);
    const isLikeRow = cells.length > Math.max(columns.key!, columns.version ?? 0) && cells.length <= names.length;
    return isLikeRow && line.includes(separator) ? [{ line, index, cells }] : [];
  });
  const sureSign = columns.version === undefined ? /^0x[0-9a-f]+$/i : /^(?:0x[0-9a-f]+|\d+)$/i;
  const row = above.find(({ cells }) => sureSign.test(cells[columns.version ?? columns.key!]));
  if (row) {
    const message = `${describe(row.line)} looks like a row, but the header is below it, on line ${linesAbove}; move the header to the top`;
    throw new InputProblem(message, { line: row.index + 1 });
  }
  const title = above.find(({ cells }) => cells.length > columns.value!);
  if (title) options.onWarning?.(`skipping ${describe(title.line)}, which is above the header`, title.index + 1);
  return header;
}

function givenHeader(index: number, firstRow: string, names: string[], options: ChangeFileOptions): Header {
  const columns = findColumns(names, options);
  for (const field of ['key', 'value'] as const) {
    if (columns[field] === undefined) throw missingColumn(field, names, options);
  }
  const fitting = SEPARATORS.find((separator) => splitLine(firstRow, separator).length === names.length);
  return { separator: fitting ?? splitWidest(firstRow).separator, names, columns, linesAbove: index };
}

/** Gives the key and the value the columns that are left, in order, if just enough are. */
function assignLeftColumns({ names, columns }: Header, options: ChangeFileOptions): Columns {
  const missing = (['key', 'value'] as const).filter((field) => columns[field] === undefined);
  const left = unusedColumns(names, columns, options);
  const misnamed = missing.find((field) => options[field] !== undefined);
  if (misnamed || left.length !== missing.length) throw missingColumn(misnamed ?? missing[0], names, options);
  return { ...columns, ...Object.fromEntries(missing.map((field, i) => [field, left[i]])) };
}

/** The first line with several cells, unless that starts a block of export details which an empty line ends. */
function likelyHeader(lines: readonly string[], table: readonly SplitLine[]): SplitLine {
  const aboveData: SplitLine | undefined = table[table.findIndex(({ cells }) => looksLikeData(cells[0])) - 1];
  if (aboveData === undefined || aboveData.cells.some(looksLikeData)) return table[0];
  return isPreamble(lines[aboveData.index - 1] ?? '') ? aboveData : table[0];
}

/** Taking a row for the header would lose it, so a header must stand out: by a known name, or above numbers or hex. */
function standsOut({ names, columns }: Header, below: readonly SplitLine[]): boolean {
  if (Object.values(columns).some((column) => column !== undefined)) return true;
  const holdsData = (column: number): boolean => below.every(({ cells }) => looksLikeData(cells[column] ?? '0'));
  return below.length > 0 && [...names.keys()].some(holdsData);
}

/** For a file whose columns have other names. Undefined if there is nothing but blank lines. */
export function inferHeader(lines: readonly string[], options: ChangeFileOptions): Header | undefined {
  const filled = lines.flatMap((line, index) => (isPreamble(line) ? [] : [{ index, ...splitWidest(line) }]));
  if (filled.length === 0) return undefined;
  const wide = filled.filter(({ cells }) => cells.length > 1);
  // A comment may be the header itself, but not if a line that could be one follows.
  const mayBeHeader = wide.find(({ index }) => !isComment(lines[index]))?.cells.some(looksLikeData) === false;
  const table = wide.filter(
    ({ index, cells }, i) => !isRule(cells) && !(isComment(lines[index]) && (mayBeHeader || i > 0)),
  );
  const { index, separator, cells: names } = table.length > 0 ? likelyHeader(lines, table) : filled[0];
  return atLine(index + 1, () => {
    if (/[^\P{Cc}\t]/u.test(lines[index])) throw new InputProblem('this is binary data, not CSV or JSON');
    if (names.length < 2) {
      throw new InputProblem(
        `expected a JSON object or a CSV header of several columns, got ${describe(lines[index])}`,
      );
    }
    if (names.some(looksLikeData)) throw new InputProblem(`${listNames(names)} is not a header; ${NO_HEADER_ADVICE}`);
    const header = { separator, names, columns: findColumns(names, options), linesAbove: index + 1 };
    const columns = assignLeftColumns(header, options);
    const [key, value] = [describe(names[columns.key!]), describe(names[columns.value!])];
    const below = table.filter((row) => row.index > index);
    if (!standsOut(header, below)) {
      const advice = `name the columns with --key and --value; ${NO_HEADER_ADVICE}`;
      throw new InputProblem(`cannot tell whether ${listNames(names)} is the header; ${advice}`);
    }
    const isHex = (column: number): boolean => /^0x/i.test(below[0]?.cells[column] ?? '');
    if ((header.columns.key ?? header.columns.value) === undefined && isHex(columns.value!) && !isHex(columns.key!)) {
      throw new InputProblem(`either column could hold the keys; pass --key ${key} or --key ${value}`);
    }
    options.onWarning?.(`taking ${key} as the key and ${value} as the value; --key and --value choose`, index + 1);
    return checkLinesAbove(
      lines,
      { ...header, columns, namedColumns: { ...header.columns, key: columns.key } },
      options,
    );
  });
}
