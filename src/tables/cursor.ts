import { compareAt } from '../writes/key-list.js';
import { type Branch, countBelow, lengthOf, type Page, type PageReader, startOf, type Tree } from './pages.js';

/** Stands on one page of a level, and moves along that level. It reads the branches above, but not the page itself. */
export class PageCursor {
  readonly #pages: PageReader;
  /** From the tree down to the page's parent. */
  readonly #path: Branch[];
  readonly #indexes: number[] = [];
  readonly #last: number;

  constructor(tree: Tree, level: number, pages: PageReader) {
    this.#pages = pages;
    this.#path = [tree];
    this.#last = tree.level - 1 - level;
  }

  get parent(): Branch {
    return this.#path[this.#last];
  }

  /** The page's place in its parent. */
  get index(): number {
    return this.#indexes[this.#last];
  }

  page(): Page {
    return this.#pages.childOf(this.parent, this.index);
  }

  /** Goes to the page in which the key belongs. After the first time, the key must not be before the present page. */
  seek(key: Uint8Array, start: number, length: number): void {
    let depth = 0;
    while (depth < this.#indexes.length && this.#isBeforeSibling(depth, key, start, length)) depth++;
    for (; depth <= this.#last; depth++) {
      const { bytes, spans } = this.#enter(depth);
      this.#indexes[depth] = Math.max(countBelow(bytes, spans, key, start, length, true) - 1, 0);
    }
  }

  seekLast(): void {
    for (let depth = 0; depth <= this.#last; depth++) this.#indexes[depth] = this.#enter(depth).spans.length - 1;
  }

  /** Whether the key is before the next page's bound. */
  isBeforeNext(key: Uint8Array, start: number, length: number): boolean {
    const depth = this.#depthOfTurn(1);
    return depth < 0 || this.#isBeforeSibling(depth, key, start, length);
  }

  /** Goes to the next page or the previous one, if there is any. */
  step(direction: 1 | -1): boolean {
    let depth = this.#depthOfTurn(direction);
    if (depth < 0) return false;
    this.#indexes[depth] += direction;
    while (++depth <= this.#last) {
      const { spans } = this.#enter(depth);
      this.#indexes[depth] = direction > 0 ? 0 : spans.length - 1;
    }
    return true;
  }

  /** The lowest branch of the path that has another child on that side, or -1. */
  #depthOfTurn(direction: 1 | -1): number {
    let depth = this.#last;
    while (depth >= 0 && this.#indexes[depth] === (direction > 0 ? this.#path[depth].spans.length - 1 : 0)) depth--;
    return depth;
  }

  #isBeforeSibling(depth: number, key: Uint8Array, start: number, length: number): boolean {
    const { bytes, spans } = this.#path[depth];
    const next = this.#indexes[depth] + 1;
    return (
      next === spans.length || compareAt(key, start, length, bytes, startOf(spans[next]), lengthOf(spans[next])) < 0
    );
  }

  #enter(depth: number): Branch {
    if (depth > 0) this.#path[depth] = this.#pages.childOf(this.#path[depth - 1], this.#indexes[depth - 1]) as Branch;
    return this.#path[depth];
  }
}
