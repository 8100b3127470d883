import type { Engine } from './engine.js';
import type { Run } from './shard/tree.js';
import type { Top } from '../proof/top.js';

let lastId = 0;
/** Shared, as handing the addon a new array costs a tenth of a proof. */
const NO_IDS = new Float64Array(0);

/** The nodes that some views' blocks change, hashed once and held by the shards for the views above to build on. */
export class Layer {
  /** The top of the tree after the blocks. */
  readonly top: Promise<Top>;
  /** If not, the shards hold nothing, and no layer can lie on this one. */
  readonly isKept: boolean;
  isDropped = false;
  readonly #id = ++lastId;
  readonly #engine: Engine;
  #below: Layer | undefined;

  constructor(engine: Engine, below: Layer | undefined, runs: readonly Run[], isKept: boolean) {
    this.#engine = engine;
    this.#below = below;
    this.isKept = isKept;
    const stack = { id: isKept ? this.#id : undefined, below: Layer.idsOf(below) };
    this.top = engine.alone(async () => engine.forest.speculate(runs, stack, await below?.top));
    this.top.catch(() => this.drop());
  }

  /** The layer and those beneath it, lowest first. */
  static idsOf(layer: Layer | undefined): Float64Array {
    // A layer is dropped before those on it only when its blocks are committed, and the tree then stands in for it.
    const ids: number[] = [];
    for (; layer && !layer.isDropped; layer = layer.#below) ids.push(layer.#id);
    return ids.length > 0 ? Float64Array.from(ids.reverse()) : NO_IDS;
  }

  drop(): void {
    if (this.isDropped) return;
    this.isDropped = true;
    this.#below = undefined;
    this.#engine.inTurn(() => this.#engine.forest.dropLayer(this.#id));
  }
}
