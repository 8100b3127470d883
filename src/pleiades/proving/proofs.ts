// The proofs of the live tree and of views. Each call checks and copies its arguments at once, and is built in its turn.
import { batchHasherOf, jsBatchHasher } from '../../addon/batch-hasher.js';
import { digestEach } from '../../addon/digest-each.js';
import type { BatchHasher } from '../../commitment/batch.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { checkKey, checkKeys } from '../../commitment/guards.js';
import { type RangeOptions, resolveRange } from '../../proof/build.js';
import type { Proved } from '../../results.js';
import type { Engine } from '../engine.js';
import { Layer } from '../layer.js';
import type { Run } from '../shard/tree.js';
import { JsProver } from './js-prover.js';
import { MAX_BATCH_KEYS, NativeProver } from './native-prover.js';
import type { Prover, TreeState } from './prover.js';

/** A view's state and version. Without one, a proof is of the last commit called. */
export interface Speculation {
  layer: Layer;
  version: number;
}

/** Key proofs that were asked of one state before its turn came. They share that turn, and are hashed and walked together. */
interface KeyBatch {
  keys: Uint8Array[];
  layer: Layer | undefined;
  /** The engine's count when the batch began. While it stands, no commit or rollback has come between. */
  dependentCount: number;
  done: Promise<Omit<Proved, 'proof'> & { proof: Uint8Array[] }>;
}

export class Proofs {
  readonly #engine: Engine;
  readonly #prover: Prover;
  readonly #hasher: BatchHasher;
  /** One batch has its turn at a time. */
  readonly #batchHashes = new ArrayBuffer(MAX_BATCH_KEYS * HASH_BYTES);
  #openBatch: KeyBatch | undefined;

  constructor(engine: Engine) {
    const { hashing, shards } = engine.forest;
    this.#engine = engine;
    this.#hasher = (hashing.addon ? batchHasherOf : jsBatchHasher)(engine.settings.suite);
    this.#prover = hashing.addon ? new NativeProver(hashing.addon, shards) : new JsProver(shards);
  }

  key(key: Uint8Array, on?: Speculation): Promise<Proved> {
    checkKey(key);
    const { keys, done } = this.#batchFor(on);
    const index = keys.push(new Uint8Array(key)) - 1;
    return done.then(({ version, root, proof }) => ({ version, root: root.slice(), proof: proof[index] }));
  }

  many(keys: readonly Uint8Array[], on?: Speculation): Promise<Proved> {
    checkKeys(keys);
    const keyHashes = digestEach(this.#hasher, keys);
    return this.#inTurn(on, (state) => this.#prover.many(state, keyHashes));
  }

  range(options: RangeOptions | undefined, on?: Speculation): Promise<Proved> {
    const range = resolveRange(options);
    return this.#inTurn(on, (state) => this.#prover.range(state, range));
  }

  /** For the runs, against the state beneath them. */
  async witness(runs: readonly Run[], beneath?: Speculation): Promise<Uint8Array> {
    const { shards } = this.#engine.forest;
    const { proof } = await this.#inTurn(beneath, async (state) => {
      if (!runs.every(({ chunk }) => chunk.isRouted)) await shards.all[0].call('route', shards.describe(runs));
      return this.#prover.witness(state, runs);
    });
    return proof;
  }

  #batchFor(on: Speculation | undefined): KeyBatch {
    const { dependentCount } = this.#engine;
    const open = this.#openBatch;
    if (open?.dependentCount === dependentCount && open.layer === on?.layer && open.keys.length < MAX_BATCH_KEYS)
      return open;
    const keys: Uint8Array[] = [];
    const done = this.#inTurn(on, (state) => {
      if (this.#openBatch?.keys === keys) this.#openBatch = undefined;
      return this.#prover.keys(state, digestEach(this.#hasher, keys, this.#batchHashes));
    });
    done.catch(() => this.#openBatch?.keys === keys && (this.#openBatch = undefined));
    return (this.#openBatch = { keys, layer: on?.layer, dependentCount, done });
  }

  #inTurn<Proof>(
    on: Speculation | undefined,
    build: (state: TreeState) => Promise<Proof>,
  ): Promise<Omit<Proved, 'proof'> & { proof: Proof }> {
    const engine = this.#engine;
    const layerIds = Layer.idsOf(on?.layer);
    return engine.alone(async () => {
      const top = on ? await on.layer.top : engine.forest.top;
      const proof = await build({ top, layerIds });
      return { version: on?.version ?? engine.latest?.version ?? 0, root: top.root(), proof };
    });
  }
}
