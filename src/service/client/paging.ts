// Splits a question into as many requests as the limits of both sides need.
import { checkOptions, checkSignal } from '../../commitment/guards.js';
import { typeError } from '../../errors.js';
import { type RangeOptions, type ResolvedRange, resolveRange } from '../../proof/range.js';
import { DEFAULT_MAX_KEYS } from '../protocol.js';
import { RequestError, SlowAnswer } from './transport.js';

/** Where halving starts from, once a page of the server's own length was too much. */
export const MOST_IN_PAGE = 2 * DEFAULT_MAX_KEYS;
/** After this many answers in a row, a size that had to shrink doubles again. */
const ANSWERS_TO_GROW = 4;

/** Whether asking for less could help. */
export function isTooMuch(error: unknown): boolean {
  if (!(error instanceof RequestError)) return false;
  if (error instanceof SlowAnswer || error.code === 'TOO_LARGE' || error.status === 413) return true;
  return error.serverCode === 'LIMIT_EXCEEDED';
}

/** How much one call asks for in a request. Only an answer tells what fits, as that depends on the values' sizes. */
export class PageSize {
  readonly #max: number;
  #size: number;
  #answersInRow = 0;

  /** Infinity leaves the size to the server for as long as that works. */
  constructor(max: number) {
    this.#size = this.#max = max;
  }

  /** Halves the size until the answer fits. `most` is all that this request could ask for. */
  async ask<Answer>(most: number, request: (size: number) => Promise<Answer>): Promise<Answer> {
    for (;;) {
      try {
        const answer = await request(this.#size);
        if (++this.#answersInRow % ANSWERS_TO_GROW === 0) this.#size = Math.min(this.#max, 2 * this.#size);
        return answer;
      } catch (error) {
        const asked = Math.min(this.#size, most);
        if (asked === 1 || !isTooMuch(error)) throw error;
        this.#size = Math.ceil(asked / 2);
        this.#answersInRow = 0;
      }
    }
  }
}

/** What each call of a `LightClient` takes. */
export interface CallOptions {
  signal?: AbortSignal;
}

export function signalOf(options: CallOptions, others: readonly string[] = []): AbortSignal | undefined {
  checkOptions('options', options, [...others, 'signal']);
  const { signal } = options;
  checkSignal(signal);
  return signal;
}

interface Page<Item> {
  items: Item[];
  next: Uint8Array | undefined;
}

/** Each call fetches the range's next page. */
export type Pager<Item> = () => Promise<Page<Item>>;

/** `{ signal }` may stand with the range, or after it as in the other calls. */
export function oneSignal(range: CallOptions, fields: readonly string[], last: CallOptions): AbortSignal | undefined {
  const [inRange, apart] = [signalOf(range, fields), signalOf(last)];
  if (inRange && apart && inRange !== apart) throw typeError('signal is given twice; join them with AbortSignal.any()');
  return inRange ?? apart;
}

export function pagerOf<Item>(
  options: RangeOptions & CallOptions,
  last: CallOptions,
  fetchPage: (range: ResolvedRange, signal: AbortSignal | undefined) => Promise<Page<Item>>,
): Pager<Item> {
  const signal = oneSignal(options, ['start', 'end', 'limit'], last);
  const range = resolveRange({ start: options.start, end: options.end, limit: options.limit });
  const size = new PageSize(range.limit);
  return async () => {
    const page = await size.ask(MOST_IN_PAGE, (limit) => fetchPage({ ...range, limit }, signal));
    range.start = page.next ?? range.start;
    return page;
  };
}

/** The arguments are copied now, and an error in them waits for the first `next`. */
export function iterate<Item>(prepare: () => Pager<Item>): AsyncGenerator<Item, void, undefined> {
  const prepared = (async () => prepare())();
  prepared.catch(() => {});
  return (async function* () {
    const nextPage = await prepared;
    for (let hasMore = true; hasMore;) {
      const { items, next } = await nextPage();
      yield* items;
      hasMore = next !== undefined;
    }
  })();
}
