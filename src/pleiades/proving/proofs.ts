// The proofs of live states. Each call copies its arguments and holds its state at once, and is answered when that state
// is built. Commits go on meanwhile.
import { batchHasherOf, jsBatchHasher } from '../../addon/batch-hasher.js';
import { digestEach } from '../../addon/digest-each.js';
import type { BatchHasher } from '../../commitment/batch.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import type { Proved } from '../../results.js';
import type { ProofSource } from '../../state/source.js';
import type { Engine } from '../engine.js';
import { NativeLeafSource } from '../reading/native-leaves.js';
import { type Tray, releaseAll } from '../staging/tray.js';
import type { State } from '../state.js';
import { JsProver } from './js-prover.js';
import { MAX_BATCH_KEYS, NativeProver } from './native-prover.js';
import type { Prover } from './prover.js';

/** Key proofs that were asked of one state together. They are hashed and walked together. */
interface KeyBatch {
  keys: Uint8Array[];
  state: State;
  version: number | undefined;
  /** The engine's count when the batch began. While it stands, no commit or rollback has come between. */
  dependentCount: number;
  done: Promise<Omit<Proved, 'proof'> & { proof: Uint8Array[] }>;
}

export class Proofs {
  readonly #engine: Engine;
  readonly #prover: Prover;
  readonly #hasher: BatchHasher;
  /** A prover has taken a batch's hashes by the time it returns. */
  readonly #batchHashes = new ArrayBuffer(MAX_BATCH_KEYS * HASH_BYTES);
  #openBatch: KeyBatch | undefined;

  constructor(engine: Engine) {
    const { forest, leafSource, settings } = engine;
    this.#engine = engine;
    this.#hasher = (forest.tree ? batchHasherOf : jsBatchHasher)(settings.suite);
    this.#prover =
      leafSource instanceof NativeLeafSource ? new NativeProver(leafSource.reader) : new JsProver(forest.shards);
  }

  /** Of the state that `stateNow` gives at each call. Without a version, that is the one of the last commit called. */
  of(stateNow: () => State, version?: number): ProofSource {
    const prover = this.#prover;
    return {
      prove: (key) => this.#key(key, stateNow(), version),
      proveMany: (keys) => {
        const [state, keyHashes] = [stateNow(), digestEach(this.#hasher, keys)];
        return this.#whenBuilt(state, version, () => prover.many(state, keyHashes));
      },
      proveRange: (range) => {
        const state = stateNow();
        return this.#whenBuilt(state, version, () => prover.range(state, range));
      },
    };
  }

  /** For a block, against the state beneath it. */
  async witness(trays: readonly Tray[], beneath: State): Promise<Uint8Array> {
    for (const tray of trays) tray.hold();
    const build = async (): Promise<Uint8Array> => {
      await this.#engine.forest.shards.route(trays);
      return this.#prover.witness(beneath, trays);
    };
    return (await this.#whenBuilt(beneath, 0, build).finally(() => releaseAll(trays))).proof;
  }

  #key(key: Uint8Array, state: State, version: number | undefined): Promise<Proved> {
    const { keys, done } = this.#batchFor(state, version);
    const index = keys.push(new Uint8Array(key)) - 1;
    return done.then((all) => ({ version: all.version, root: all.root.slice(), proof: all.proof[index] }));
  }

  #batchFor(state: State, version: number | undefined): KeyBatch {
    const { dependentCount } = this.#engine;
    const open = this.#openBatch;
    const isSame = open?.state === state && open.version === version && open.dependentCount === dependentCount;
    if (isSame && open.keys.length < MAX_BATCH_KEYS) return open;
    const keys: Uint8Array[] = [];
    const close = (): unknown => this.#openBatch?.keys === keys && (this.#openBatch = undefined);
    const done = this.#whenBuilt(state, version, () => {
      close();
      return this.#prover.keys(state, digestEach(this.#hasher, keys, this.#batchHashes));
    });
    done.catch(close);
    return (this.#openBatch = { keys, state, version, dependentCount, done });
  }

  async #whenBuilt<Proof>(
    state: State,
    version: number | undefined,
    build: () => Proof | Promise<Proof>,
  ): Promise<Omit<Proved, 'proof'> & { proof: Proof }> {
    const engine = this.#engine;
    engine.beginUse(state);
    try {
      version ??= engine.isSettled
        ? (engine.latest?.version ?? 0)
        : await engine.inTurn(() => engine.latest?.version ?? 0);
      await state.built;
      engine.checkHealthy();
      const proof = build();
      return { version, root: state.top!.root.slice(), proof: proof instanceof Promise ? await proof : proof };
    } finally {
      engine.endUse(state);
    }
  }
}
