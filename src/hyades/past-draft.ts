// The writes of a view on a past state. They are held in private memory, and laid over the stored tree for each root.
import { batchHasherOf } from '../addon/batch-hasher.js';
import { buildKeyProof, buildMultiProof, buildRangeProof, buildWitness } from '../proof/build.js';
import { overlay, type TreeWrite } from '../proof/overlay.js';
import { rootOf, type HashedWrite, type Tree } from '../proof/tree.js';
import type { Proved } from '../results.js';
import type { RowCursor } from '../snapshot/format/rows.js';
import type { Draft, Lineage, ProofSource, Source, Value } from '../state/source.js';
import type { BlockWrite } from '../state/types.js';
import { type CheckedPacked, packedRow } from '../writes/packed.js';
import { tableHash } from '../writes/table-hash.js';
import { WriteIndex, type Savepoint } from '../writes/write-index.js';
import { WriteLog } from '../writes/write-log.js';
import type { Footing } from './reader.js';
import { findAll } from './queries.js';

interface HashedBlock {
  version: number;
  writes: HashedWrite[];
}

function layOver(tree: Tree, { version, writes }: HashedBlock, hasher: Parameters<typeof overlay>[2]): Tree {
  const asTreeWrite = ({ keyHash, valueHash }: HashedWrite): TreeWrite =>
    valueHash ? { kind: 'leaf', keyHash, valueHash, version } : { kind: 'delete', keyHash };
  return overlay(tree, writes.map(asTreeWrite), hasher);
}

export class PastDraft implements Draft {
  readonly #base: Footing & Source;
  readonly #parent: PastDraft | undefined;
  readonly #log = new WriteLog();
  readonly #index = new WriteIndex(this.#log);

  constructor(base: Footing & Source, parent: PastDraft | undefined) {
    this.#base = base;
    this.#parent = parent;
  }

  write(key: Uint8Array, value: Value): void {
    this.#log.write(key, value);
  }

  writePacked(writes: CheckedPacked): void {
    for (let row = 0; row < writes.count; row++) {
      const { key, value } = packedRow(writes, row);
      this.#log.write(key, value);
    }
  }

  savepoint(): Savepoint {
    return this.#index.savepoint(this.#log);
  }

  revertTo(savepoint: Savepoint): boolean {
    return this.#index.revertTo(this.#log, savepoint);
  }

  getSync(key: Uint8Array): Value {
    const written = this.#lastWrite(key);
    return written ? written.value() : this.#base.getSync(key);
  }

  hasSync(key: Uint8Array): boolean {
    const written = this.#lastWrite(key);
    return written ? written.valueLength >= 0 : this.#base.hasSync(key);
  }

  get(key: Uint8Array): Value | Promise<Value> {
    const written = this.#lastWrite(key);
    return written ? written.value() : this.#base.get(key);
  }

  has(key: Uint8Array): boolean | Promise<boolean> {
    const written = this.#lastWrite(key);
    return written ? written.valueLength >= 0 : this.#base.has(key);
  }

  async getMany(keys: readonly Uint8Array[]): Promise<Value[]> {
    const unwritten: number[] = [];
    const values = keys.map((key, index) => {
      const written = this.#lastWrite(key);
      if (!written) unwritten.push(index);
      return written?.value();
    });
    const stored = await this.#base.getMany(unwritten.map((index) => keys[index]));
    unwritten.forEach((index, i) => (values[index] = stored[i]));
    return values;
  }

  rows(): Iterable<BlockWrite> {
    return this.#log.rows();
  }

  child(): Draft {
    return new PastDraft(this.#base, this);
  }

  root(lineage: Lineage): Promise<Uint8Array> {
    return this.#withTree(this.#hash(lineage), [], rootOf);
  }

  proofs(lineage: Lineage): ProofSource {
    const { trees } = this.#base.reader;
    const { version } = lineage.at(-1)!;
    const answer = (
      keys: readonly Uint8Array[],
      build: (tree: Tree, paths: Uint8Array[]) => Uint8Array,
    ): Promise<Proved> => {
      const paths = keys.map((key) => trees.hashKey(key));
      return this.#withTree(this.#hash(lineage), paths, (tree) => ({
        version,
        root: rootOf(tree),
        proof: build(tree, paths),
      }));
    };
    return {
      prove: (key) => answer([key], (tree, [keyHash]) => buildKeyProof(tree, keyHash)),
      proveMany: (keys) => answer(keys, buildMultiProof),
      proveRange: (range) => answer([], (tree) => buildRangeProof(tree, range)),
    };
  }

  witness(lineage: Lineage): Promise<Uint8Array> {
    const blocks = this.#hash(lineage);
    const { writes } = blocks.pop()!;
    const paths = writes.map(({ keyHash }) => keyHash);
    return this.#withTree(blocks, paths, (tree) => buildWitness(tree, writes));
  }

  free(): void {
    this.#index.release();
  }

  #lastWrite(key: Uint8Array): RowCursor | undefined {
    const hash = tableHash(key, 0, key.length);
    let written = this.#index.find(key, hash);
    for (let draft = this.#parent; draft && !written; draft = draft.#parent) written = draft.#index.find(key, hash);
    return written;
  }

  #hash(lineage: Lineage): HashedBlock[] {
    const { trees } = this.#base.reader;
    return lineage.map(({ draft, version }) => ({
      version,
      writes: Array.from(draft.rows(), ({ key, value }) => ({
        keyHash: trees.hashKey(key),
        valueHash: value && trees.hashKey(value),
      })),
    }));
  }

  #withTree<T>(blocks: readonly HashedBlock[], otherPaths: readonly Uint8Array[], use: (tree: Tree) => T): Promise<T> {
    const { reader, place } = this.#base;
    const paths = [...blocks.flatMap(({ writes }) => writes.map(({ keyHash }) => keyHash)), ...otherPaths];
    return reader.withStates([place], function* (state) {
      yield* findAll(state, paths);
      return use(blocks.reduce((below, block) => layOver(below, block, batchHasherOf(reader.chain.suite)), state.tree));
    });
  }
}
