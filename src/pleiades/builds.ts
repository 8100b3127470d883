// The states that one view's writes have led to. Each is built on the one before from the writes in between, so a root costs
// what was written since the last. A few earlier ones stay, for a revert to go on from.
import type { Forest } from './forest.js';
import { releaseAll } from './staging/tray.js';
import type { Stager } from './staging/stager.js';
import type { State } from './state.js';

interface Build {
  state: State;
  /** How many of the view's writes it has. */
  writeCount: number;
}

export class Builds {
  readonly #forest: Forest;
  readonly #stager: Stager;
  /** Oldest first, all on one base and at one version. */
  #all: Build[] = [];
  #baseId = 0;
  #version = 0;

  constructor(forest: Forest, stager: Stager) {
    this.#forest = forest;
    this.#stager = stager;
  }

  get isEmpty(): boolean {
    return this.#all.length === 0;
  }

  /** The state after all the writes so far. It lasts until the next call, unless the caller holds it. */
  on(base: State, version: number): State {
    if (base.id !== this.#baseId || version !== this.#version) this.dropAfter(0);
    [this.#baseId, this.#version] = [base.id, version];
    const { writeCount } = this.#stager;
    const last = this.#all.at(-1);
    if (writeCount === (last?.writeCount ?? 0)) return last?.state ?? base;
    const trays = this.#stager.writesAfter(last?.writeCount ?? 0);
    const build = { state: this.#forest.speculate(last?.state ?? base, trays, version, Boolean(last)), writeCount };
    releaseAll(trays);
    this.#all.push(build);
    // It may succeed the next time, as when memory was short.
    build.state.built.catch(() => this.#all.includes(build) && this.dropAfter(writeCount - 1));
    this.#thin();
    return build.state;
  }

  /** Drops those that have more than this many writes. */
  dropAfter(writeCount: number): void {
    while (this.#all.length > 0 && this.#all.at(-1)!.writeCount > writeCount) this.#all.pop()!.state.release();
  }

  /** Leaves gaps that double with age, so that a revert of n writes rebuilds about n. */
  #thin(): void {
    const all = this.#all;
    const newest = all.at(-1)!.writeCount;
    for (let i = all.length - 2; i > 0; i--) {
      if (all[i + 1].writeCount - all[i - 1].writeCount <= newest - all[i + 1].writeCount)
        all.splice(i, 1)[0].state.release();
    }
  }
}
