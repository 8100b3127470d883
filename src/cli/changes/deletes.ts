// The ways in which exports mark a delete: read in the op column, and watched for in the columns that are not read.
import { describe } from '../../commitment/guards.js';
import { InputProblem } from '../input/problems.js';
import type { Columns } from './columns.js';
import { EMPTY_CELL, plainName, type ChangeFileOptions, type DeleteMark } from './rows.js';

export type Op = 'put' | 'delete';

const wordSet = (words: string): Set<string> => new Set(words.split(' '));

const PUT_WORDS = wordSet(
  'put set insert inserted update updated upsert create created write modify modified replace p i u c + ~',
);
/** These mean a delete whatever their column is called. */
const PLAIN_DELETE_WORDS = wordSet('delete deleted deletion remove removed removal tombstone');
const DELETE_WORDS = new Set([
  ...PLAIN_DELETE_WORDS,
  ...wordSet('del deletes erase erased destroy destroyed destructed selfdestruct purge purged'),
]);
/** These do only in a column of operations: a `type` of D may be a debit. */
const TERSE_DELETE_WORDS = wordSet('d - rm drop dropped unset clear cleared');
const TRUE_WORDS = wordSet('true t yes y x 1 1.0');
const FALSE_WORDS = wordSet('false f no n 0 0.0');
const NULL_WORDS = wordSet('null none nil \\n nan nat n/a -');

const OP_NAMES = wordSet('op ops operation optype opcode action mutation cmd command verb');
const KIND_NAMES = wordSet('type kind change changetype event method mode status state flag');
const PRESENCE_NAMES = wordSet('exists exist present live alive');
const TIME_NAMES = wordSet('at on time date ts timestamp block height version');
const PROSE_NAMES = wordSet('note notes comment comments memo description remark remarks title text name label');
/** They add nothing to a name or a word, as in `is_deleted` or `DELETE_ROW`. */
const PADDING = wordSet('is was to be should soft mark marked marker flag row key keys entry record item account slot');

/** Longer cells are data, and so are not looked at. */
const MAX_WORD_LENGTH = 24;
const MAX_NESTING = 4;
const MAX_REMEMBERED_NAMES = 4096;

function wordsOf(name: string): string[] {
  const spaced = name.replace(/([a-z])([A-Z])/g, '$1 $2').toLowerCase();
  return spaced.match(/[a-z]+/g) ?? [];
}

function coreOf(text: string): string {
  const words = wordsOf(text).filter((word) => !PADDING.has(word));
  return words.join(' ').replace(/^is(?=delete|remove)/, '');
}

/** What a column's name says of its cells. */
type Kind = 'flag' | 'time' | 'count' | 'presence' | 'op' | 'kind' | 'prose' | 'other';

function kindOf(name: string): Kind {
  const [words, core] = [wordsOf(name), coreOf(name)];
  const has = (names: Set<string>): boolean => words.some((word) => names.has(word));
  if (DELETE_WORDS.has(core)) return 'flag';
  if (PRESENCE_NAMES.has(core) || (core.startsWith('not ') && DELETE_WORDS.has(core.slice(4)))) return 'presence';
  if (has(DELETE_WORDS)) return has(TIME_NAMES) ? 'time' : 'count';
  if (has(OP_NAMES)) return 'op';
  if (has(KIND_NAMES)) return 'kind';
  return has(PROSE_NAMES) ? 'prose' : 'other';
}

/** Empty where the cell says nothing. */
function wordIn(cell: unknown): string {
  if (cell === undefined || cell === null || cell === EMPTY_CELL) return '';
  if (typeof cell === 'object') return Object.keys(cell).length > 0 ? '[object]' : '';
  return plainName(String(cell).slice(0, 2 * MAX_WORD_LENGTH));
}

/** Undefined where the cell does not say. */
function meaningOf(cell: unknown, kind: Kind): Op | 'unknown' | undefined {
  const word = wordIn(cell);
  if (word === '') return undefined;
  if (kind === 'presence') return FALSE_WORDS.has(word) ? 'delete' : TRUE_WORDS.has(word) ? undefined : 'unknown';
  if (kind === 'flag' || kind === 'time' || kind === 'count') {
    if (FALSE_WORDS.has(word) || NULL_WORDS.has(word)) return undefined;
    return kind === 'time' || TRUE_WORDS.has(word) || DELETE_WORDS.has(word) ? 'delete' : 'unknown';
  }
  if (PUT_WORDS.has(word)) return 'put';
  if (DELETE_WORDS.has(word) || TERSE_DELETE_WORDS.has(word)) return 'delete';
  return typeof cell === 'string' && cell.length <= MAX_WORD_LENGTH && DELETE_WORDS.has(coreOf(cell))
    ? 'delete'
    : 'unknown';
}

/** Reads the cells of the op column. True and false mean something only under a name such as `deleted` or `exists`. */
export function opReader(name: string): (cell: unknown) => Op | undefined {
  const kind = kindOf(name);
  const expected = ['flag', 'count', 'presence'].includes(kind) ? 'true or false' : '"put" or "delete"';
  return (cell) => {
    const meaning = meaningOf(cell, kind);
    if (meaning !== 'unknown') return meaning;
    throw new InputProblem(`${name} must be ${expected}, got ${describe(cell)}`);
  };
}

/** Looks at the columns that nothing reads, so that a delete is never committed as a put. */
export class DeleteWatch {
  readonly #options: ChangeFileOptions;
  readonly #ignored: Set<string>;
  readonly #kinds = new Map<string, Kind>();
  #hasWarned = false;

  constructor(options: ChangeFileOptions) {
    this.#options = options;
    this.#ignored = new Set(options.ignore?.map(plainName));
  }

  /** Gives the search for a mark among the cells of rows with these names. */
  over(names: readonly string[], read: Columns): (cells: readonly unknown[], line: number) => DeleteMark | undefined {
    const used = Object.values(read);
    const watched = [...names.keys()].filter(
      (column) => !used.includes(column) && !this.#ignored.has(plainName(names[column])),
    );
    return (cells, line) => {
      for (const column of watched) {
        const mark = this.#markIn(names[column], cells[column], line, 0);
        if (mark) return { ...mark, column: names[column] };
      }
      return undefined;
    };
  }

  #markIn(name: string, cell: unknown, line: number, depth: number): Omit<DeleteMark, 'column'> | undefined {
    const kind = this.#kindOf(name);
    if (this.#marksDelete(name, kind, cell, line)) return { name, cell };
    if (typeof cell !== 'object' || cell === null || depth === MAX_NESTING) return undefined;
    for (const [inner, member] of Object.entries(cell)) {
      const mark = this.#markIn(Array.isArray(cell) ? name : inner, member, line, depth + 1);
      if (mark) return mark;
    }
    return undefined;
  }

  #marksDelete(name: string, kind: Kind, cell: unknown, line: number): boolean {
    if (kind === 'other' || kind === 'prose') {
      const isWord = typeof cell === 'string' && cell.length <= MAX_WORD_LENGTH && PLAIN_DELETE_WORDS.has(wordIn(cell));
      if (isWord && kind === 'prose') this.#warn(name, cell, line);
      return isWord && kind === 'other';
    }
    const meaning = meaningOf(cell, kind);
    const isTerse = kind === 'kind' && TERSE_DELETE_WORDS.has(wordIn(cell));
    if (isTerse || (meaning === 'unknown' && kind === 'op')) this.#warn(name, cell, line);
    return (meaning === 'delete' && !isTerse) || (meaning === 'unknown' && kind === 'flag');
  }

  #warn(name: string, cell: unknown, line: number): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    const advice = 'if that column marks deletes, name it with --op, and otherwise with --ignore';
    this.#options.onWarning?.(`ignoring ${describe(cell)} under ${describe(name)}; ${advice}`, line);
  }

  #kindOf(name: string): Kind {
    let kind = this.#kinds.get(name);
    if (kind === undefined) {
      if (this.#kinds.size === MAX_REMEMBERED_NAMES) this.#kinds.clear();
      this.#kinds.set(name, (kind = kindOf(name)));
    }
    return kind;
  }
}

export function unreadDelete({ column, name, cell }: DeleteMark): InputProblem {
  const found = `${describe(cell)} under ${describe(name)} looks like it marks a delete, but that column is not read`;
  if (column === '') return new InputProblem(`${found}; give it a name in the header, such as op`);
  const obey = name === column ? `pass --op ${describe(column)}` : 'move it to a member "op" of the row';
  return new InputProblem(`${found}; ${obey} to obey it, or --ignore ${describe(column)}`);
}
