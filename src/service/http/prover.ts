// Answers queries from a store's files. It stands on Hyades' reader rather than on its methods, so that it can weigh
// work before doing it, and take a proof and its values from one state whatever a rollback does meanwhile.
import { equalHashes } from '../../commitment/bits.js';
import { resolveSuite, type HashOption } from '../../commitment/suite.js';
import { Reader } from '../../hyades/reader.js';
import { CHUNK_ROW_BYTES } from '../../proof/chunk.js';
import type { Commit } from '../../results.js';
import { Chain } from '../../snapshot/reader/chain.js';
import { ChunkCutter } from '../../snapshot/reader/chunk-cutter.js';
import { commitsFrom, isOnSnapshot, locate, newestCommit, type Located } from '../../snapshot/reader/versions.js';
import { toHex } from '../../runtime/hex.js';
import { Answers } from './answers.js';
import { Budget } from './budget.js';
import type { Limits } from './limits.js';
import type { Answer, ChunkQuery, Pin, Query, StateQuery, VersionsQuery } from './query.js';
import { Refusal } from './refusal.js';

export interface ProverSettings {
  directory: string;
  hash: HashOption | undefined;
  cacheBytes: number;
  limits: Limits;
}

function checkPin({ root: wanted }: Pin, { version, root }: Commit): void {
  if (!wanted || equalHashes(wanted, root)) return;
  const problem = `Version ${version} has the root ${toHex(root)} here, not ${toHex(wanted)}`;
  throw new Refusal('ROOT_MISMATCH', `${problem}; it was rolled back, or this store follows another chain`);
}

/** The members after the first. A proof is hex, and searching it for escapes would cost as much as making it. */
function moreMembers(fields: object): string {
  let text = '';
  for (const [name, value] of Object.entries(fields)) {
    if (value !== undefined) text += `,"${name}":${name === 'proof' ? `"${value}"` : JSON.stringify(value)}`;
  }
  return text;
}

/** The last commit is the answer's own; one before it is where a change proof starts. */
function answerOf(commits: readonly Commit[], fields: object): Answer<string> {
  const { version } = commits[commits.length - 1];
  const root = toHex(commits[commits.length - 1].root);
  const members = `"version":${version},"root":"${root}"${moreMembers(fields)}`;
  if (commits.length === 1) return { body: `{${members}}`, entityTag: `W/"${version}-${root}"` };
  const [oldVersion, oldRoot] = [commits[0].version, toHex(commits[0].root)];
  const body = `{"oldVersion":${oldVersion},"oldRoot":"${oldRoot}",${members}}`;
  return { body, entityTag: `W/"${oldVersion}-${oldRoot}-${version}-${root}"` };
}

export class Prover {
  readonly #reader: Reader;
  readonly #limits: Limits;
  #cutter: ChunkCutter | undefined;

  constructor({ directory, hash, cacheBytes, limits }: ProverSettings) {
    const chain = Chain.open(directory, hash === undefined ? undefined : resolveSuite(hash), { cacheBytes });
    this.#reader = new Reader(chain, limits.maxRebuildWrites);
    this.#limits = limits;
    try {
      this.latest();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  latest(): Commit | undefined {
    const { chain } = this.#reader;
    const newest = this.#reader.read(() => newestCommit(chain));
    if (newest) chain.useSuiteOf(newest.record);
    return newest?.commit;
  }

  /** Catches up with the directory. One call serves all the queries that came before it. */
  refresh(): void {
    this.#reader.chain.refresh();
  }

  /** Needs a `refresh` first. If `isLight`, it rejects with TOO_HEAVY rather than hold the thread for long. */
  async answer(query: Query, isLight: boolean): Promise<Answer> {
    const { chain } = this.#reader;
    if (query.kind === 'versions') return chain.attempt(() => this.#versions(query, isLight));
    if (query.kind === 'chunk') return chain.attempt(() => this.#chunk(query, isLight));
    if (query.kind === 'root') {
      const { commit, record } = chain.attempt(() => this.#locate(query.pins[0]));
      return answerOf([commit], { hash: record.suiteName });
    }
    for (;;) {
      const { generation } = chain.catalog;
      const answer = chain.attempt(() => this.#answerFrom(query, isLight));
      // Two versions must be of one branch.
      if (query.pins.length > 1) chain.refresh();
      if (query.pins.length === 1 || chain.catalog.generation === generation) return answer;
    }
  }

  #answerFrom(query: StateQuery, isLight: boolean): Answer<string> {
    const { trees, rebuilder } = this.#reader;
    const budget = new Budget(this.#limits, isLight);
    const places = query.pins.map((pin) => this.#locate(pin));
    const stored = places.map((place) => rebuilder.treeOf(place, budget));
    return answerOf(
      places.map(({ commit }) => commit),
      new Answers(trees, budget).to(query, stored),
    );
  }

  #chunk({ pins, range }: ChunkQuery, isLight: boolean): Answer<Uint8Array> {
    const { chain, rebuilder } = this.#reader;
    const place = this.#locate(pins[0]);
    const budget = new Budget(this.#limits, isLight);
    budget.spendSteps(range.limit);
    const { chunk } = (this.#cutter ??= new ChunkCutter(chain)).cut(rebuilder.treeOf(place, budget), {
      ...range,
      maxBytes: Math.min(CHUNK_ROW_BYTES, this.#limits.maxAnswerBytes),
      onRow: (bytes) => budget.spendAnswer(bytes),
    });
    return { body: chunk, entityTag: answerOf([place.commit], {}).entityTag };
  }

  #locate(pin: Pin): Located {
    const { chain } = this.#reader;
    const located = locate(chain, pin.version);
    chain.useSuiteOf(located.record);
    checkPin(pin, located.commit);
    return located;
  }

  #versions({ from, to, limit }: VersionsQuery, isLight: boolean): Answer<string> {
    const budget = new Budget(this.#limits, isLight);
    const versions: object[] = [];
    let next: number | null = null;
    for (const place of commitsFrom(this.#reader.chain, from, 1)) {
      const { version, root } = place.commit;
      if (version > to) break;
      if (versions.length === limit) {
        next = version;
        break;
      }
      const isSnapshot = isOnSnapshot(place);
      if (place.commitIndex === 0 || isSnapshot) budget.spendSteps(1);
      versions.push({ version, root: toHex(root), isSnapshot });
    }
    return { body: JSON.stringify({ versions, next }), entityTag: undefined };
  }

  close(): void {
    this.#reader.close();
  }
}
