// What replication needs of an object store.
import { AldbaranError } from '../../errors.js';

export const MAX_CHUNK_BYTES = 512 * 1024;

export interface Label {
  /** `undefined` if there is no such object. */
  text: string | undefined;
  /** Changes with every write of the object, and when it is deleted. */
  revision: number;
}

export interface BucketEntry {
  /** `undefined` for what an unfinished upload left. */
  name: string | undefined;
  isWhole: boolean;
  remove(): Promise<void>;
}

export interface Bucket {
  readonly name: string;
  readLabel(name: string): Promise<Label>;
  /** Writes an object with no content, unless its revision is no longer `revision`. Returns the new one. */
  swapLabel(name: string, text: string, revision: number): Promise<number>;
  /** The object appears whole or not at all. */
  write(name: string, label: string, content: AsyncIterable<Uint8Array>): Promise<void>;
  /** Fetches at most one chunk ahead of what is read. */
  read(name: string): AsyncIterable<Uint8Array>;
  list(): Promise<BucketEntry[]>;
  /** Fails the calls in flight. The next call connects anew. */
  disconnect(): Promise<void>;
}

/** A failure that may pass, so that the work is tried again. */
export class PassingFailure extends AldbaranError {
  constructor(message: string, options?: ErrorOptions) {
    super('REPLICATION_FAILED', message, options);
  }
}

/** It may pass, but a run that is to end does not wait for that. */
export class NothingPublished extends PassingFailure {
  constructor(bucketName: string) {
    super(`Nothing is published in the bucket ${bucketName}`);
  }
}

export class MissingObject extends PassingFailure {
  constructor(bucketName: string, name: string) {
    super(`The object ${name} is missing from the bucket ${bucketName}, in whole or in part`);
  }
}
