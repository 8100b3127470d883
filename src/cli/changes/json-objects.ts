// Cuts JSON text into the objects of its rows: one to a line or pretty-printed, bare or in an array, of any length.
import { describe } from '../../commitment/guards.js';
import { MAX_STRUCTURE_LENGTH } from '../input/json.js';
import { InputProblem } from '../input/problems.js';
import { endsLine, MAX_LINE_LENGTH } from '../input/text.js';
import { isCodeFence } from './rows.js';

/** `json` is a whole object only if `state` says so, and even then it may be invalid. */
export interface ObjectText {
  json: string;
  state: 'whole' | 'malformed' | 'cut short' | 'too large';
  /** More than JSON.parse finds, if a name comes twice. */
  memberCount: number;
}

export const ROW_EXAMPLE = '{"key":"a","value":"1"}';
const PLAIN_IN_STRING = /[^"\\\r\n]*/y;
const REST_OF_LINE = /[^\r\n]*/y;
const MAX_STRAY_LENGTH = 64;

/** Blank, a comment or a code fence. `line` is trimmed. */
export function isFiller(line: string): boolean {
  return line === '' || line.startsWith('//') || line.startsWith('#') || isCodeFence(line);
}

function endOf(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  pattern.test(text);
  return pattern.lastIndex;
}

export class ObjectSplitter {
  /** Where the last object starts, or the text being read if that is between objects. */
  line = 1;
  /** How many objects have started on that line. */
  rankInLine = 0;
  #linesInObject = 0;
  #isInArray = false;
  /** The start of a line's rest that is no object, until its end shows whether it is a comment. */
  #stray: string | undefined;

  // Of the open object.
  #json = '';
  #depth = 0;
  #memberCount = 0;
  #structureLength = 0;
  #lastSign = '';
  #isInString = false;
  #isEscaped = false;
  #outcome: ObjectText['state'] | undefined;

  /** Nothing follows an object that is not whole. */
  *read(piece: string): Generator<ObjectText> {
    for (let at = 0; at < piece.length;) {
      if (this.#depth === 0) at = this.#findObject(piece, at);
      if (at === piece.length) return;
      const end = this.#scanObject(piece, at);
      this.#json += piece.slice(at, end);
      at = end;
      const isTooLarge = this.#json.length > MAX_LINE_LENGTH || this.#structureLength > MAX_STRUCTURE_LENGTH;
      const state = isTooLarge ? 'too large' : this.#outcome;
      if (state) yield this.#take(state);
    }
  }

  *end(): Generator<ObjectText> {
    if (this.#depth > 0) yield this.#take('cut short');
    this.#endStray();
    if (this.#isInArray) throw new InputProblem('the JSON array never closes, so the file is cut short');
  }

  #take(state: ObjectText['state']): ObjectText {
    const object = { json: this.#json, state, memberCount: this.#memberCount };
    this.#json = this.#lastSign = '';
    this.#memberCount = this.#structureLength = 0;
    this.#outcome = undefined;
    return object;
  }

  /** Gives the place of the next opening brace, or the end of the piece. */
  #findObject(piece: string, start: number): number {
    if (this.#linesInObject > 0) this.#passLines(this.#linesInObject);
    for (let at = this.#stray === undefined ? start : this.#passStray(piece, start); at < piece.length; at++) {
      const sign = piece[at];
      if (sign === '{') {
        this.rankInLine++;
        return at;
      }
      if (endsLine(piece, at)) this.#passLines(1);
      else if (sign === (this.#isInArray ? ']' : '[')) this.#isInArray = !this.#isInArray;
      else if (sign !== ',' && sign !== ' ' && sign.trim() !== '') at = this.#passStray(piece, at) - 1;
    }
    return piece.length;
  }

  #passLines(count: number): void {
    this.line += count;
    this.rankInLine = this.#linesInObject = 0;
  }

  #passStray(piece: string, at: number): number {
    const end = endOf(REST_OF_LINE, piece, at);
    this.#stray = ((this.#stray ?? '') + piece.slice(at, end)).slice(0, MAX_STRAY_LENGTH);
    if (end < piece.length) this.#endStray();
    return end;
  }

  #endStray(): void {
    const stray = this.#stray?.trim() ?? '';
    this.#stray = undefined;
    if (isFiller(stray)) return;
    this.rankInLine = 0;
    const isValue = this.#isInArray && /^(?:[["\d-]|true|false|null)/.test(stray);
    if (!isValue)
      throw new InputProblem(`not valid JSON: expected a row such as ${ROW_EXAMPLE}, got ${describe(stray)}`);
    const advice = stray.startsWith('[') ? `; turn pairs into rows with jq -c '.[] | {key: .[0], value: .[1]}'` : '';
    throw new InputProblem(`this JSON array holds ${describe(stray)} and not rows such as ${ROW_EXAMPLE}${advice}`);
  }

  /** Stops after the object, after a sign that cannot stand where it does, or at the end of the piece. */
  #scanObject(piece: string, start: number): number {
    let at = start;
    while (at < piece.length && this.#outcome === undefined) {
      if (this.#isInString) {
        at = this.#scanString(piece, at);
        continue;
      }
      const sign = piece[at];
      this.#structureLength++;
      if (sign > ' ') this.#takeSign(sign);
      else if (endsLine(piece, at)) this.#linesInObject++;
      at++;
    }
    return at;
  }

  #scanString(piece: string, start: number): number {
    const at = endOf(PLAIN_IN_STRING, piece, this.#isEscaped ? start + 1 : start);
    const sign = piece[at];
    this.#isEscaped = sign === '\\';
    if (sign === '"') this.#isInString = false;
    else if (sign === '\n' || sign === '\r') this.#outcome = 'malformed';
    return Math.min(at + 1, piece.length);
  }

  #takeSign(sign: string): void {
    const opens = sign === '{' || sign === '[';
    if (this.#depth === 1) {
      // Without this, a row that lacks its end would swallow the rows below it.
      const needsName = this.#lastSign === '{' || this.#lastSign === ',';
      if (needsName ? sign !== '"' && sign !== '}' : opens && this.#lastSign !== ':') this.#outcome = 'malformed';
      if (sign === ':') this.#memberCount++;
    }
    this.#lastSign = sign;
    if (sign === '"') this.#isInString = true;
    else if (opens) this.#depth++;
    else if ((sign === '}' || sign === ']') && --this.#depth === 0) this.#outcome ??= 'whole';
  }
}
