// Level's calls that write, with the `sync` option that its own declarations do not know.
import type {
  AbstractBatchOperation,
  AbstractBatchOptions,
  AbstractChainedBatch,
  AbstractClearOptions,
  AbstractDelOptions,
  AbstractPutOptions,
} from 'abstract-level';

export interface WriteOptions {
  /** Whether the write resolves only once it would survive a crash. By default, as the database says. */
  sync?: boolean;
}

export interface Put<Key, Value> {
  (key: Key, value: Value): Promise<void>;
  <K = Key, V = Value>(key: K, value: V, options: AbstractPutOptions<K, V> & WriteOptions): Promise<void>;
}

export interface Del<Key> {
  (key: Key): Promise<void>;
  <K = Key>(key: K, options: AbstractDelOptions<K> & WriteOptions): Promise<void>;
}

export interface Clear<Key> {
  <K = Key>(options?: AbstractClearOptions<K> & WriteOptions): Promise<void>;
}

export interface Batch<Database, Key, Value> {
  (operations: AbstractBatchOperation<Database, Key, Value>[]): Promise<void>;
  <K = Key, V = Value>(
    operations: AbstractBatchOperation<Database, K, V>[],
    options: AbstractBatchOptions<K, V> & WriteOptions,
  ): Promise<void>;
  (): AbstractChainedBatch<Database, Key, Value>;
}
