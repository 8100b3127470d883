import { describe } from '../../commitment/guards.js';
import { MAX_STRUCTURE_LENGTH, membersOf, parseObject } from '../input/json.js';
import { InputProblem } from '../input/problems.js';
import { MAX_LINE_LENGTH } from '../input/text.js';
import { checkNamedColumns, findColumns, missingColumn, type Columns } from './columns.js';
import { DeleteWatch } from './deletes.js';
import { headingRow } from './heading.js';
import { ObjectSplitter, ROW_EXAMPLE, type ObjectText } from './json-objects.js';
import { notARow } from './json-shapes.js';
import { Numeral, type ChangeFileOptions, type InputRow, type RowReader } from './rows.js';

const ADVICE = `a row is an object such as ${ROW_EXAMPLE}`;
/** Puts and deletes often have different members, and take turns. */
const REMEMBERED_LAYOUTS = 8;

interface Layout {
  names: string[];
  columns: Columns;
  findMark: ReturnType<DeleteWatch['over']>;
}

/** JSON.parse keeps the last of two members with one name, which loses a row if two were run together. */
function checkRepeats(json: string): void {
  const seen = new Map<string, string>();
  for (const [name, value] of membersOf(json)) {
    if ((seen.get(name) ?? value) !== value) throw new InputProblem(`two members are named ${describe(name)}`);
    seen.set(name, value);
  }
}

export class JsonReader implements RowReader {
  readonly #options: ChangeFileOptions;
  readonly #splitter = new ObjectSplitter();
  readonly #deletes: DeleteWatch;
  readonly #layouts: Layout[] = [];
  #hasOp = false;

  constructor(options: ChangeFileOptions) {
    this.#options = options;
    this.#deletes = new DeleteWatch(options);
  }

  get line(): number {
    return this.#splitter.line;
  }

  get rankInLine(): number {
    return this.#splitter.rankInLine;
  }

  *read(piece: string): Generator<InputRow> {
    for (const object of this.#splitter.read(piece)) yield this.#toRow(object);
  }

  *end(): Generator<InputRow> {
    for (const object of this.#splitter.end()) yield this.#toRow(object);
    const { op, onWarning } = this.#options;
    if (op !== undefined && !this.#hasOp) onWarning?.(`no row has the ${describe(op)} that --op names`, this.line);
  }

  #toRow({ json, state, memberCount }: ObjectText): InputRow {
    if (state === 'too large') throw this.#tooLarge(json);
    if (state === 'cut short')
      throw new InputProblem('not valid JSON: the object never closes, so the file is cut short');
    const object = parseObject(json, ADVICE);
    const cells = Object.values(object);
    if (cells.length !== memberCount) checkRepeats(json);
    const members = Object.keys(object);
    const heading = headingRow(object, members, this.#options);
    if (heading) return heading;
    const isFirst = this.#layouts.length === 0;
    const layout = this.#layoutOf(members);
    const { names, columns } = layout;
    if (isFirst && columns.key === undefined) throw notARow(json, this.#options);
    const mark = layout.findMark(cells, this.line);
    if (isFirst) {
      if ((columns.value ?? columns.op ?? mark) === undefined) throw missingColumn('value', names, this.#options);
      checkNamedColumns(['version'], names, columns, this.#options, this.line);
    }
    const member = (column: number | undefined): unknown => (column === undefined ? undefined : cells[column]);
    const exactMember = (column: number | undefined): unknown => {
      if (typeof member(column) !== 'number') return member(column);
      return new Numeral(membersOf(json).find(([name]) => name === names[column!])![1]);
    };
    const [key, value] = [exactMember(columns.key), exactMember(columns.value)];
    return { key, value, version: member(columns.version), op: member(columns.op), mark };
  }

  #layoutOf(names: string[]): Layout {
    for (const layout of this.#layouts) {
      if (layout.names.length === names.length && layout.names.every((name, i) => name === names[i])) return layout;
    }
    const columns = findColumns(names, this.#options);
    this.#hasOp ||= columns.op !== undefined;
    this.#layouts.splice(REMEMBERED_LAYOUTS - 1);
    this.#layouts.unshift({ names, columns, findMark: this.#deletes.over(names, columns) });
    return this.#layouts[0];
  }

  #tooLarge(start: string): InputProblem {
    const names = membersOf(start).map(([name]) => name);
    if (this.#layouts.length === 0 && findColumns(names, this.#options).key === undefined) {
      return notARow(start, this.#options);
    }
    const message = `a row holds at most ${MAX_LINE_LENGTH} characters, and ${MAX_STRUCTURE_LENGTH} outside its strings`;
    return new InputProblem(message, { code: 'TOO_LARGE' });
  }
}
