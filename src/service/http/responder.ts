// Runs Hyades' queries under the server's limits, and writes their results as JSON.
import { equalHashes } from '../../commitment/bits.js';
import { resolveSuite, type HashOption } from '../../commitment/suite.js';
import * as queries from '../../hyades/queries.js';
import { Reader, type State, type Steps, type Wanted } from '../../hyades/reader.js';
import { listVersions } from '../../hyades/version-search.js';
import { CHUNK_ROW_BYTES } from '../../proof/chunk.js';
import type { LeafNode } from '../../proof/tree.js';
import type { LeafChange } from '../../proof/walk.js';
import type { Commit } from '../../results.js';
import { toHex } from '../../runtime/hex.js';
import { Chain } from '../../snapshot/reader/chain.js';
import { ChunkCutter } from '../../snapshot/reader/chunk-cutter.js';
import { isOnSnapshot, type Located } from '../../snapshot/reader/versions.js';
import { PATHS } from '../protocol.js';
import { pageOfBlocks } from './blocks.js';
import { RequestBudget } from './budget.js';
import type { Limits } from './limits.js';
import type { Answer, Query, StateChoice, StateQuery, VersionsQuery } from './query.js';
import { Refusal } from './refusal.js';
import { scanFields } from './scan-route.js';

/** A page with values ends before it grows past this, unless it would be empty. */
const PAGE_BYTES = 4 * 2 ** 20;

export interface ResponderSettings {
  directory: string;
  hash: HashOption | undefined;
  cacheBytes: number;
  limits: Limits;
}

function wantedOf({ version, root }: StateChoice): Wanted {
  if (!root) return version;
  const check = (found: Commit): void => {
    if (equalHashes(root, found.root)) return;
    const problem = `Version ${found.version} has the root ${toHex(found.root)} here, not ${toHex(root)}`;
    throw new Refusal('ROOT_MISMATCH', `${problem}; it was rolled back, or this store follows another chain`);
  };
  return { version, check };
}

const hexOrNull = (bytes: Uint8Array | undefined): string | null => (bytes ? toHex(bytes) : null);

function entryOf({ trees }: State, leaf: LeafNode): { key: string; value: string } {
  const { key, value } = trees.read(leaf);
  return { key: toHex(key), value: toHex(value) };
}

function entriesOf(state: State, leaves: readonly LeafNode[]): object[] {
  queries.reserve(state, leaves);
  return leaves.map((leaf) => entryOf(state, leaf));
}

function changesOf(state: State, changes: readonly LeafChange[]): object[] {
  const pairs = changes.map(({ before, after }) => [before, after]);
  queries.reserve(state, pairs.flat());
  return pairs.map((pair) => {
    const [before, after] = pair.map((leaf) => leaf && entryOf(state, leaf));
    return { key: (before ?? after)!.key, before: before?.value ?? null, after: after?.value ?? null };
  });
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

export class Responder {
  readonly #reader: Reader;
  readonly #limits: Limits;
  #cutter: ChunkCutter | undefined;

  constructor({ directory, hash, cacheBytes, limits }: ResponderSettings) {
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
    return this.#reader.latest()?.commit;
  }

  /** If `isLight`, it rejects with TOO_HEAVY rather than hold the thread for long. */
  async answer(query: Query, isLight: boolean): Promise<Answer> {
    const reader = this.#reader;
    const budget = new RequestBudget(this.#limits, isLight);
    if (query.kind === 'versions') return this.#versions(query, budget);
    if (query.kind === 'blocks') {
      return { body: await reader.run(() => pageOfBlocks(reader.chain, query, budget)), entityTag: undefined };
    }
    const wanted = query.states.map(wantedOf);
    if (query.kind === 'root') {
      const [{ commit, record }] = reader.read(() => reader.locateAll(wanted));
      return answerOf([commit], { hash: record.suiteName });
    }
    if ('key' in query) {
      const proved = await queries.prove(reader, wanted[0], query.key, budget);
      const proof = query.kind === 'key' ? toHex(proved.proof) : undefined;
      return answerOf([proved], { value: hexOrNull(proved.value), proof });
    }
    return reader.withStates(wanted, (...states) => this.#answerFrom(query, states), budget);
  }

  *#answerFrom(query: StateQuery, states: State[]): Steps<Answer> {
    const [state, later] = states;
    const { maxAnswerBytes, maxChanges } = this.#limits;
    const hasValues = 'hasValues' in query && query.hasValues;
    const maxBytes = hasValues ? Math.min(PAGE_BYTES, maxAnswerBytes) : undefined;
    switch (query.kind) {
      case 'many': {
        const { leaves, proof } = yield* queries.proveMany(state, query.keys);
        const values = hasValues ? (yield* queries.readValues(state, leaves)).map(hexOrNull) : undefined;
        return answerOf(states, { values, proof: toHex(proof) });
      }
      case 'range': {
        const { items, next, proof } = yield* queries.proveRange(state, query.range, maxBytes);
        const entries = hasValues ? entriesOf(state, items) : undefined;
        return answerOf(states, { next: hexOrNull(next), entries, proof: toHex(proof) });
      }
      case 'changes': {
        const remedy = `${PATHS.changePage} gives them in pages`;
        const { items, proof } = yield* queries.proveChanges(state, later, maxChanges, remedy);
        return answerOf(states, { changes: hasValues ? changesOf(state, items) : undefined, proof: toHex(proof) });
      }
      case 'changePage': {
        const { items, next, proof } = yield* queries.proveChangePage(state, later, query.range, maxBytes);
        if (items.length > maxChanges) throw new Refusal('LIMIT_EXCEEDED', 'This server proves no changes');
        const changes = hasValues ? changesOf(state, items) : undefined;
        return answerOf(states, { next: hexOrNull(next), changes, proof: toHex(proof) });
      }
      case 'scan':
        return answerOf(states, yield* scanFields(state, query, Math.min(PAGE_BYTES, maxAnswerBytes / 4)));
      case 'chunk': {
        state.budget?.spendSteps(query.range.limit);
        const { chunk } = (this.#cutter ??= new ChunkCutter(this.#reader.chain)).cut(state.stored, {
          ...query.range,
          maxBytes: Math.min(CHUNK_ROW_BYTES, maxAnswerBytes),
          onRow: (bytes) => state.budget?.spendAnswer(bytes),
        });
        return { body: chunk, entityTag: answerOf(states, {}).entityTag };
      }
    }
  }

  async #versions({ from, to, limit }: VersionsQuery, budget: RequestBudget): Promise<Answer<string>> {
    const describe = (place: Located): { version: number; root: string; isSnapshot: boolean } => {
      const isSnapshot = isOnSnapshot(place);
      if (place.commitIndex === 0 || isSnapshot) budget.spendSteps(1);
      return { version: place.commit.version, root: toHex(place.commit.root), isSnapshot };
    };
    const versions = await listVersions(this.#reader, { from, to, limit: limit + 1 }, describe, (item) => item.version);
    const next = versions.length > limit ? versions.pop()!.version : null;
    return { body: JSON.stringify({ versions, next }), entityTag: undefined };
  }

  close(): void {
    this.#reader.close();
  }
}
