// The kill loop. The seed fixes the work and the aims; where a kill lands also depends on the scheduler.
import assert from 'node:assert/strict';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { check, Hyades, inspect, Pleiades } from '../../dist/index.js';
import { INCOMING, listFolder, listTop } from '../../dist/snapshot/directory/names.js';
import { hex, seededRandom, SUITES } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { HAS_ADDON } from '../support/stores.js';
import { audit, listRoots } from './audit.js';
import { Ledger } from './ledger.js';
import { buildWriter, WriterProcess } from './process.js';

/**
 * Taken in turn. The kill comes after fewer than `maxSteps` steps of the activity, counting only those that show
 * the `sign`. Each recovery follows a kill that leaves it work.
 */
const AIMS = [
  { activity: 'commit', maxSteps: 24 },
  { activity: 'snapshot', maxSteps: 16 },
  { activity: 'rollback', sign: 'marker', maxSteps: 8 },
  { activity: 'recovery', maxSteps: 8 },
  { activity: 'view', maxSteps: 4 },
  { activity: 'compaction', maxSteps: 24 },
  { activity: 'rollback', maxSteps: 24 },
  { activity: 'compaction', sign: 'twoArchives', maxSteps: 2 },
  { activity: 'recovery', maxSteps: 6 },
  { activity: 'retain', maxSteps: 1 },
  { activity: 'rollback', sign: 'removal', maxSteps: 4 },
  { activity: 'compaction', sign: 'removal', maxSteps: 6 },
  { activity: 'rollback', sign: 'marker', maxSteps: 20 },
];
const CADENCES = [
  { versions: 1 },
  { versions: 2 },
  { versions: 3 },
  { versions: 7 },
  { ms: 0 },
  { ms: 10 },
  { writes: 60 },
  'manual',
];
/** Half of the writers also make commits durable between their snapshots. */
const JOURNAL_CADENCES = [{ versions: 1 }, { versions: 1 }, { versions: 2 }, { ms: 0 }, { writes: 20 }];
const KILLS_PER_CHECK = 5;
const KILLS_PER_STORE = 50;

export const ACTIVITIES = ['recovery', 'commit', 'view', 'snapshot', 'rollback', 'compaction'];

class Supervisor {
  #kills;
  #next;
  /** Apart from `random`, which the audits draw on as often as the kills leave versions. */
  #seeds;

  /** Its kills are numbered from `first`. */
  constructor({ script, counts, first, seed, signal }) {
    Object.assign(this, { script, counts, signal });
    this.#kills = first;
    this.#seeds = seededRandom(seed);
    this.random = seededRandom(this.#seeds(2 ** 32));
    this.#next = new WriterProcess(script);
  }

  #count(name) {
    this.counts[name] = (this.counts[name] ?? 0) + 1;
  }

  #plan(directory, { hash, names, branch }) {
    const random = seededRandom(this.#seeds(2 ** 32));
    const pick = (choices) => choices[random(choices.length)];
    const { activity, sign, maxSteps } = AIMS[this.#kills % AIMS.length];
    const steps = random(maxSteps);
    // Every other round of aims lets the writer run on, so that kills also land within system calls.
    const isExact = Math.floor(this.#kills / AIMS.length) % 2 === 0;
    const delayMs = isExact ? undefined : random(pick([2, 8, 40]));
    const promised = branch.commits.filter(({ isPromised }) => isPromised).map(({ version }) => version);
    // With one version retained, each rollback is to the newest, and has none of the steps that an aim waits for.
    const versions = Math.max(1 + random(8), activity === 'rollback' ? 2 : 1);
    const retain = { versions, keep: promised.filter(() => random(8) === 0), compress: random(2) === 0 };
    const options = {
      directory,
      hash,
      backend: HAS_ADDON && random(3) > 0 ? 'native' : 'js',
      threads: pick([1, 1, 1, 1, 1, 2, 2, 3]),
      snapshotEvery: activity === 'retain' ? { versions: 1 + random(3) } : pick(CADENCES),
      journalEvery: random(2) ? pick(JOURNAL_CADENCES) : undefined,
      retain: activity === 'retain' || random(10) === 0 ? retain : undefined,
      maxBacklogBytes: pick([undefined, undefined, 2000]),
    };
    const aim = { activity, sign, steps, delayMs };
    return {
      seed: random(2 ** 32),
      aim,
      options,
      names,
      promised,
      branch: branch.commits.map(({ version }) => version),
    };
  }

  /** By what was under way when the writer died, and by what it left on disk, rather than by the aim. */
  #tally(reports, { options }) {
    const having = (type) => reports.filter((report) => report.type === type);
    const countOf = (type, activity) => having(type).filter((report) => report.activity === activity).length;
    const underWay = ACTIVITIES.filter((activity) => countOf('begin', activity) > countOf('end', activity));
    for (const activity of underWay) this.#count(`killed in ${activity}`);
    if (underWay.includes('rollback')) this.#count(`killed in rollback: ${having('rollback').at(-1).place}`);
    const unfinished = listFolder(join(options.directory, INCOMING));
    if (unfinished.some((name) => /^\d/.test(name))) this.#count('left an unfinished snapshot');
    if (having('opened').length > 0 && unfinished.some((name) => name.startsWith('compaction'))) {
      this.#count(underWay.includes('compaction') ? 'left an unfinished archive' : 'killed in retain');
    }
    const { archives, voidFrom } = listTop(options.directory);
    if (archives.length > 1) this.#count('left two archives');
    if (voidFrom !== undefined) this.#count(underWay.includes('recovery') ? 'left a marker again' : 'left a marker');
    for (const { type } of [...having('committed'), ...having('viewRoot'), ...having('rolledBack')]) this.#count(type);
    for (const { compress } of having('compacted')) this.#count(compress ? 'compressed' : 'compacted');
    if (options.journalEvery) this.#count('journalEvery');
    for (const name of ['kills', options.backend, options.hash]) this.#count(name);
  }

  async #killOnce(directory, ledger, watcher) {
    const job = this.#plan(directory, ledger);
    const writer = this.#next;
    this.#next = new WriterProcess(this.script);
    let reports = [];
    try {
      reports = await writer.runUntilKilled(job);
      for (const report of reports) {
        assert.notEqual(report.type, 'warning', report.message);
        ledger.note(report);
      }
      this.#tally(reports, job);
      if ((await inspect(directory)).files.at(-1)?.hasTree === false) this.#count('left a journal to replay');
      const listed = await audit(directory, ledger, this.random);
      assert.deepEqual(await listRoots(watcher), listed, 'a reader that stayed open sees other versions');
      if (++this.#kills % KILLS_PER_CHECK === 0) assert.equal((await check(directory)).versions, listed.size);
    } catch (cause) {
      const story = [job.aim, job.options, ...reports.slice(-30)].map((item) => JSON.stringify(item)).join('\n');
      throw new Error(`near kill ${this.#kills}: ${cause.message}\n${story}`, { cause });
    }
  }

  /** Each writer's resume is the reopening after the kill before it. */
  async #tortureStore(directory, hash, kills) {
    mkdirSync(directory);
    const ledger = new Ledger(hash);
    const watcher = await Hyades.open({ directory, hash });
    try {
      for (let left = kills; left > 0 && !this.signal.aborted; left--) await this.#killOnce(directory, ledger, watcher);
    } finally {
      await watcher.close();
    }
    const state = await Pleiades.open({ directory, hash, threads: 1, backend: 'js' });
    await state.close();
    ledger.note({ type: 'opened', version: state.latest?.version, root: state.latest && hex(state.latest.root) });
    await audit(directory, ledger, this.random);
    await check(directory, { root: state.latest?.root });
    assert.deepEqual(listFolder(join(directory, INCOMING)), [], 'recovery left unfinished files');
    rmSync(directory, { recursive: true });
  }

  async run(folder, hash, kills) {
    try {
      for (let left = kills; left > 0 && !this.signal.aborted; left -= KILLS_PER_STORE) {
        await this.#tortureStore(join(folder, `${hash}-${left}`), hash, Math.min(left, KILLS_PER_STORE));
      }
    } finally {
      await this.#next.kill();
    }
  }
}

/**
 * One supervisor for each hash suite, side by side. Rejects at the first loss. Resolves to counts of where the kills
 * landed and of what ran before them.
 */
export async function runKills({ kills, seed }) {
  const folder = scratchDirectory();
  const script = await buildWriter(folder);
  const failure = new AbortController();
  const seeds = seededRandom(seed);
  const counts = {};
  await Promise.all(
    SUITES.map((hash, lane) => {
      const [first, end] = [lane, lane + 1].map((edge) => Math.floor((edge * kills) / SUITES.length));
      const supervisor = new Supervisor({ script, counts, first, seed: seeds(2 ** 32), signal: failure.signal });
      return supervisor.run(folder, hash, end - first).catch((error) => failure.abort(error));
    }),
  );
  failure.signal.throwIfAborted();
  return counts;
}
