// A seeded, endless mix of all that changes a store. Each intent is reported before its call, each result after it.
import { setTimeout as sleep } from 'node:timers/promises';
import { compact, inspect } from '../../dist/index.js';
import { hex, seededRandom, stage } from '../support/model.js';
import { blockOf } from './blocks.js';

/** A longer history is compacted, since the supervisor reads all of it after each kill. */
const MAX_VERSIONS = 24;
const MIX = ['commit', 'commit', 'commit', 'view', 'view', 'snapshot', 'rollback', 'compaction'];

export class Workload {
  #pending = [];
  /** While a compaction runs beside the writer: which versions it may drop, and its end. */
  #compaction;

  /** `branch` has each version up to the newest, and `promised` those that nothing was allowed to drop. */
  constructor(state, { seed, names, options, branch, promised, favourite }, { report, during }) {
    Object.assign(this, { state, names, options, branch, promised, favourite, report, during });
    this.random = seededRandom(seed);
  }

  async run() {
    const mix = [...MIX, ...Array(MIX.length / 2).fill(this.favourite)];
    this.#forgoUnretained();
    for (;;) {
      const isLong = this.promised.length > MAX_VERSIONS && !this.#compaction;
      await this[this.promised.length === 0 ? 'commit' : isLong ? 'compaction' : this.#pick(mix)]();
      if (this.random(2) || this.#pending.length > 6) await Promise.all(this.#pending.splice(0));
      this.report('durable', { version: this.state.durableVersion });
    }
  }

  commit() {
    for (let left = 1 + this.random(3); left > 0; left--) {
      const block = this.#write(this.state, this.branch.at(-1) ?? 0);
      this.#track([block], () => this.state.commit({ version: block.version }));
    }
  }

  /** A line of nested views beside a rival. A part of the line is committed, or none of it. */
  view() {
    return this.during('view', async () => {
      const rival = this.state.view();
      this.#write(rival, 0);
      const [views, blocks] = [[], []];
      for (let left = 1 + this.random(3); left > 0; left--) {
        views.push((views.at(-1) ?? this.state).view());
        blocks.push(this.#write(views.at(-1), blocks.at(-1)?.version ?? this.branch.at(-1)));
        const root = await views.at(-1).root({ version: blocks.at(-1).version });
        this.report('viewRoot', { blocks, root: hex(root) });
      }
      await rival.root();
      const count = this.random(views.length + 1);
      if (count > 0) this.#track(blocks.slice(0, count), () => views[count - 1].commit());
      else if (this.random(2)) views[0].discard();
    });
  }

  async snapshot() {
    this.commit();
    const version = this.branch.at(-1);
    await this.during('snapshot', () => (this.random(3) ? this.state.snapshot() : this.state.flush()));
    this.report('durable', { version });
  }

  async rollback() {
    const { files } = await inspect(this.options.directory);
    const placeOf = (version) => {
      const file = files.find(({ lastVersion }) => lastVersion >= version);
      return file?.kind === 'archive'
        ? 'archive'
        : file?.hasTree && file.lastVersion === version
          ? 'snapshot'
          : 'between';
    };
    if (this.random(2)) this.commit();
    const place = this.#pick([...new Set(this.promised.map(placeOf))]);
    const version = this.#pick(this.promised.filter((target) => placeOf(target) === place));
    this.branch = this.branch.filter((kept) => kept <= version);
    this.promised = this.promised.filter((kept) => kept <= version);
    this.report('rollback', { version, place });
    const rolledBack = this.during('rollback', () => this.state.rollback(version));
    if (this.random(3) === 0) this.commit();
    this.report('rolledBack', { root: hex((await rolledBack).root) });
  }

  /** Half of them run beside what follows. */
  async compaction() {
    await this.#compaction?.done;
    const before = this.#pick(this.promised.slice(-MAX_VERSIONS / 2));
    const isBeside = this.random(2) === 0;
    // A version to keep must be on disk when the compaction starts, whatever is rolled back or retained meanwhile.
    const keepable = isBeside || this.options.retain ? [] : this.promised.filter((v) => v <= this.state.durableVersion);
    const keep = keepable.filter(() => this.random(4) === 0);
    const compress = this.#pick([true, false, undefined]);
    const mayDrop = (version) => version < before && !keep.includes(version);
    const run = async () => {
      try {
        await compact(this.options.directory, { before, keep, compress });
        this.report('compacted', { compress });
      } catch (error) {
        if (!(isBeside && error.code === 'ROLLED_BACK') && !(this.options.retain && error.code === 'LOCKED'))
          throw error;
      }
      this.#compaction = undefined;
    };
    this.#forgo(mayDrop);
    this.#compaction = { mayDrop, done: this.during('compaction', run) };
    if (!isBeside) await this.#compaction.done;
  }

  /** Gives `retain` time to start. */
  async idle() {
    await this.snapshot();
    await sleep(100);
  }

  #pick(choices) {
    return choices[this.random(choices.length)];
  }

  #write(target, previousVersion) {
    const block = { version: previousVersion + this.#pick([1, 1, 1, 2, 5]), seed: this.random(2 ** 32) };
    stage(target, blockOf(block.seed, this.names));
    return block;
  }

  #track(blocks, commit) {
    for (const block of blocks) {
      this.report('commit', block);
      this.branch.push(block.version);
      this.promised.push(block.version);
    }
    if (this.#compaction) this.#forgo(this.#compaction.mayDrop);
    this.#forgoUnretained();
    const { seed } = blocks.at(-1);
    const committed = this.during('commit', commit);
    this.#pending.push(committed.then(({ root }) => this.report('committed', { seed, root: hex(root) })));
  }

  #forgoUnretained() {
    const { retain } = this.options;
    if (retain) this.#forgo((version) => version < this.branch.at(-retain.versions) && !retain.keep.includes(version));
  }

  #forgo(mayDrop) {
    const versions = this.promised.filter(mayDrop);
    this.promised = this.promised.filter((version) => !mayDrop(version));
    if (versions.length > 0) this.report('forgo', { versions });
  }
}
