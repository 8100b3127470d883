// Text is committed byte for byte. These warnings name what its author may not have meant.
import { describe } from '../../commitment/guards.js';
import { isReadAsText, type Role } from '../spelling.js';
import type { ChangeFileOptions } from './rows.js';

const SIGNS: [RegExp, string][] = [
  [/^(?:null|\\N|#?N\/A|NaN|#[A-Z/0]+[!?])$/i, 'is taken as text, not as a missing value or a delete'],
  [/^-?(?:\d+\.0|\d{1,3}(?:[,.'\s]\d{3})+(?:[.,]\d+)?|[０-９]+)$/, 'is taken as text, with its number formatting'],
  [/^\s|\s$/, 'starts or ends with a space, which is kept'],
  [/[^\P{Cc}\t\n\r]|[\u00a0\u200b\u202f\ufeff]/u, 'holds an invisible character, which is kept'],
];

function surpriseIn(text: string): string | undefined {
  const sign = SIGNS.find(([pattern]) => pattern.test(text));
  return sign?.[1] ?? (text === text.normalize() ? undefined : 'is not in composed form (NFC), and is kept as it is');
}

/** Warns once of each kind. */
export class SurpriseWatch {
  readonly #warn: ChangeFileOptions['onWarning'];
  readonly #seen = new Set<string>();
  #hasHexKeys = false;

  constructor(warn: ChangeFileOptions['onWarning']) {
    this.#warn = warn;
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
    if (surprise === undefined || this.#seen.has(surprise)) return;
    this.#seen.add(surprise);
    this.#warn?.(`the ${role} ${describe(text)} ${surprise}`, line);
  }
}
