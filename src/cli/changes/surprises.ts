// Text is committed byte for byte. These warnings name what its author may not have meant.
import { describe } from '../../commitment/guards.js';
import { isReadAsText, type Role } from '../spelling.js';
import type { ChangeFileOptions } from './rows.js';

const SIGNS: [RegExp, string][] = [
  [
    /^(?:null|\\N|#?N\/A|NaN|#[A-Z/0]+[!?]|[<(_[]*(?:deleted?|removed?|tombstone)[>)_\]]*)$/i,
    'is taken as text, not as a missing value or a delete',
  ],
  [/^-?(?:\d+\.0|\d{1,3}(?:[,.'\s]\d{3})+(?:[.,]\d+)?|[０-９]+)$/, 'is taken as text, with its number formatting'],
  [/^(`|\*\*).+\1$/, 'is taken as text, with its Markdown'],
  [/^\s|\s$/, 'starts or ends with a space, which is kept'],
  [/[^\P{Cc}\t\n\r]|[\u00a0\u200b\u202f\ufeff]/u, 'holds an invisible character, which is kept'],
];

const KEY_NAME = /^(?:(?:\w+[ _])?(?:keys?|address|account)|addr|wallet|holder|owner|recipient|slot|name|id|k)$/i;
const VALUE_NAME = /^(?:(?:\w+[ _])?(?:values?|amount|balance)|tokens|val|data|v)$/i;
const TOTAL = /^(?:(?:sub|grand )?totals?|sum):?$/i;
const ELLIPSIS_OR_RULE = /^(?:\.{3,}|…|[-=:]+)$/;
const COMMENT = /^(?:#|\/\/|\/\*|-- )/;

/** What else a row may be. */
function otherNature(key: string, value: unknown): string | undefined {
  if (TOTAL.test(key)) return 'a row of totals';
  if (typeof value !== 'string') return undefined;
  if (ELLIPSIS_OR_RULE.test(key) && ELLIPSIS_OR_RULE.test(value)) return 'a rule or an ellipsis';
  const isHeader = (KEY_NAME.test(key) && VALUE_NAME.test(value)) || (VALUE_NAME.test(key) && KEY_NAME.test(value));
  return isHeader && key.length + value.length > 2 ? 'a header' : undefined;
}

function surpriseIn(text: string): string | undefined {
  const sign = SIGNS.find(([pattern]) => pattern.test(text));
  return sign?.[1] ?? (text === text.normalize() ? undefined : 'is not in composed form (NFC), and is kept as it is');
}

/** Warns once of each kind. */
export class SurpriseWatch {
  readonly #options: ChangeFileOptions;
  readonly #seen = new Set<string>();
  #hasHexKeys = false;
  #lastKeyWarnedOf: string | undefined;

  constructor(options: ChangeFileOptions) {
    this.#options = options;
  }

  /** For a row that may be no data at all. */
  lookAtRow(key: string, value: unknown, line: number): void {
    if (!isReadAsText(key, this.#options.keys)) return;
    const isComment = this.#options.comments === undefined && COMMENT.test(key);
    const nature = isComment ? 'a comment' : otherNature(key, value);
    if (nature !== undefined) this.#warn(key, 'key', `is committed, though it looks like ${nature}`, line);
  }

  /** For a key or a value whose spelling the user has not named. */
  look(text: string, role: Role, line: number): void {
    if (!isReadAsText(text, undefined)) {
      this.#hasHexKeys ||= role === 'key';
      return;
    }
    // A row of totals below a list of addresses would become a key.
    const isOddKey = role === 'key' && this.#hasHexKeys;
    const surprise = surpriseIn(text) ?? (isOddKey ? 'is taken as text, though keys above it are hex' : undefined);
    if (surprise !== undefined) this.#warn(text, role, surprise, line);
  }

  #warn(text: string, role: Role, surprise: string, line: number): void {
    if (this.#seen.has(surprise) || (role === 'key' && text === this.#lastKeyWarnedOf)) return;
    this.#seen.add(surprise);
    if (role === 'key') this.#lastKeyWarnedOf = text;
    this.#options.onWarning?.(`the ${role} ${describe(text)} ${surprise}`, line);
  }
}
