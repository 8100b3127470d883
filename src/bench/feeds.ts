// The ways in which a block's writes reach the store.
import { once } from 'node:events';
import type { Worker } from 'node:worker_threads';
import type { Pleiades, SharedBatch } from '../index.js';
import type { PackedWrites } from '../pleiades/types.js';
import { viewOf } from '../runtime/flat.js';
import { startWorker } from '../runtime/threads.js';
import type { Job } from './types.js';
import { buildRuns, cut, type Span, streamRuns, type Workload } from './workload.js';

export type Writable = Pick<Pleiades, 'put' | 'delete' | 'writePacked'>;

/** Stages the block with this number among the feed's spans. Blocks are asked for in order. */
export type Feed = (target: Writable, block: number) => void | Promise<void>;

type Rows = Required<PackedWrites>;

function copyRow(source: DataView, row: number, target: DataView, size: number): void {
  const start = row * size;
  let i = 0;
  for (; i + 4 <= size; i += 4) target.setInt32(i, source.getInt32(start + i, true), true);
  for (; i < size; i++) target.setUint8(i, source.getUint8(start + i));
}

/** As a node that encodes each entry into one key buffer and one value buffer. */
function putFromScratch(target: Writable, { keys, keySize, values, valueSize, deletes }: Rows): void {
  const key = new Uint8Array(keySize);
  const value = new Uint8Array(valueSize);
  const [keysView, valuesView, keyView, valueView] = [keys, values, key, value].map(viewOf);
  for (let row = 0; row < deletes.length; row++) {
    copyRow(keysView, row, keyView, keySize);
    if (deletes[row]) target.delete(key);
    else {
      copyRow(valuesView, row, valueView, valueSize);
      target.put(key, value);
    }
  }
}

/** As a node that makes a new Uint8Array object for each key and value. */
function putSubarrays(target: Writable, { keys, keySize, values, valueSize, deletes }: Rows): void {
  for (let row = 0; row < deletes.length; row++) {
    const key = keys.subarray(row * keySize, (row + 1) * keySize);
    if (deletes[row]) target.delete(key);
    else target.put(key, values.subarray(row * valueSize, (row + 1) * valueSize));
  }
}

const RUN_WRITERS = {
  packed: (target: Writable, run: Rows): void => target.writePacked(run),
  put: putFromScratch,
  'put-subarrays': putSubarrays,
};

/** Owns the producer threads of a job, if it has any. */
export class Feeds {
  readonly #job: Job;
  readonly #producers: Worker[];

  constructor(job: Job) {
    this.#job = job;
    const start = (): Worker => startWorker('bench/producer-thread.js', { workerData: job.workload });
    this.#producers = job.feed === 'producers' ? Array.from({ length: job.producers }, start) : [];
  }

  /** Generates each block when it is needed, to hold little memory. */
  streamed(spans: Span[]): Feed {
    if (this.#job.feed === 'producers') return this.#produced(spans);
    return (target, block) => streamRuns(this.#job.workload, spans[block], target);
  }

  /** Keeps generation off the calling thread's clock: it is done now, or later by the producers. */
  prepared(spans: Span[]): Feed {
    const { feed, workload } = this.#job;
    return feed === 'producers' ? this.#produced(spans) : prebuilt(workload, spans, RUN_WRITERS[feed]);
  }

  async close(): Promise<void> {
    await Promise.all(this.#producers.map((producer) => producer.terminate()));
  }

  #produced(spans: Span[]): Feed {
    const request = (span: Span): Promise<SharedBatch[]> =>
      Promise.all(
        cut(span, Math.ceil(span.count / this.#producers.length)).map(async (part, i) => {
          this.#producers[i].postMessage(part);
          return (await once(this.#producers[i], 'message'))[0] as SharedBatch;
        }),
      );
    let next: Promise<SharedBatch[]> | undefined;
    return async (target, block) => {
      const batches = await (next ?? request(spans[block]));
      next = block + 1 < spans.length ? request(spans[block + 1]) : undefined;
      // Views take no shared batches, so no job pairs them with producers.
      for (const batch of batches) (target as Pleiades).writeShared(batch);
    };
  }
}

function prebuilt(workload: Workload, spans: Span[], write: (target: Writable, run: Rows) => void): Feed {
  const blocks = spans.map((span) => buildRuns(workload, span));
  return (target, block) => blocks[block].forEach((run) => write(target, run));
}
