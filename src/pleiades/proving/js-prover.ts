// The JS back end's proofs. Its trees are objects of other threads, so the shards send the parts that a proof opens.
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import {
  buildKeyProof,
  buildMultiProof,
  buildRangeProof,
  buildWitness,
  type ResolvedRange,
} from '../../proof/build.js';
import type { Tree } from '../../proof/tree.js';
import { missingNode, readExcerpts, type Selection } from '../shard/js-excerpt.js';
import { copyHash, writesOf } from '../shard/js-writes.js';
import type { ShardHandle } from '../shard/shard-handle.js';
import type { Shards } from '../shard/shards.js';
import type { Tray } from '../staging/tray.js';
import type { State } from '../state.js';
import { Top } from '../../proof/top.js';
import type { Prover } from './prover.js';

/** The part of a tree that a proof is going to open. */
interface Wanted {
  paths?: readonly { keyHash: Uint8Array; withSiblings?: boolean }[];
  range?: ResolvedRange;
}

function pathsOf(keyHashes: Uint8Array): { keyHash: Uint8Array }[] {
  return Array.from({ length: keyHashes.length / HASH_BYTES }, (_, i) => ({
    keyHash: copyHash(keyHashes, i * HASH_BYTES),
  }));
}

export class JsProver implements Prover {
  readonly #shards: Shards;

  constructor(shards: Shards) {
    this.#shards = shards;
  }

  async keys(state: State, keyHashes: Uint8Array): Promise<Uint8Array[]> {
    const paths = pathsOf(keyHashes);
    const tree = await this.#excerpt(state, { paths });
    return paths.map(({ keyHash }) => buildKeyProof(tree, keyHash));
  }

  async many(state: State, keyHashes: Uint8Array): Promise<Uint8Array> {
    const paths = pathsOf(keyHashes);
    return buildMultiProof(
      await this.#excerpt(state, { paths }),
      paths.map(({ keyHash }) => keyHash),
    );
  }

  async range(state: State, range: ResolvedRange): Promise<Uint8Array> {
    return buildRangeProof(await this.#excerpt(state, { range }), range);
  }

  async witness(state: State, trays: readonly Tray[]): Promise<Uint8Array> {
    const writes = writesOf(trays, { version: 0 }, 0, PARTITION_COUNT).map((write) => ({
      keyHash: write.keyHash,
      valueHash: write.kind === 'leaf' ? write.valueHash : undefined,
    }));
    // Only a delete can lower a version to a sibling's. Even an empty block's witness opens the top node.
    const paths = writes.map(({ keyHash, valueHash }) => ({ keyHash, withSiblings: !valueHash }));
    const tree = await this.#excerpt(state, { paths: paths.length > 0 ? paths : [{ keyHash: state.top!.root }] });
    return buildWitness(tree, writes);
  }

  /** The state's tree, of which only what is wanted can be opened. */
  async #excerpt({ id, top }: State, wanted: Wanted): Promise<Tree> {
    const calls = this.#select(top!.open(), wanted).map(([shard, selection]) => shard.call('excerpt', [selection, id]));
    const excerpts = readExcerpts(await Promise.all(calls));
    return new Top(top!.open()).tree((partition) => excerpts.get(partition)?.open() ?? missingNode());
  }

  #select(top: Top, { paths = [], range }: Wanted): [ShardHandle, Selection][] {
    const byShard = new Map<ShardHandle, Omit<Selection, 'paths'> & { keyHashes: Uint8Array[] }>();
    const selectionOf = (shard: ShardHandle): NonNullable<ReturnType<typeof byShard.get>> => {
      const selection = byShard.get(shard) ?? { keyHashes: [], partitions: [], withSiblings: [], tops: [], range };
      byShard.set(shard, selection);
      return selection;
    };
    const addTop = (partition: number): void => void selectionOf(this.#shards.owning(partition)).tops.push(partition);
    if (range) this.#shards.all.forEach(selectionOf);
    for (const { keyHash, withSiblings = false } of paths) {
      const partition = top.follow(keyHash, withSiblings ? addTop : undefined);
      if (partition === undefined) break;
      const selection = selectionOf(this.#shards.owning(partition));
      selection.keyHashes.push(keyHash);
      selection.partitions.push(partition);
      selection.withSiblings.push(withSiblings);
    }
    return [...byShard].map(([shard, { keyHashes, ...selection }]) => {
      const joined = new Uint8Array(keyHashes.length * HASH_BYTES);
      keyHashes.forEach((keyHash, i) => joined.set(keyHash, i * HASH_BYTES));
      return [shard, { ...selection, paths: joined }];
    });
  }
}
