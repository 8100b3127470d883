// The process that runs one job.
import { type PlainError, toPlainError } from '../errors.js';
import { measureBehind, measureRetain } from './jobs/behind.js';
import { measureBeside } from './jobs/beside.js';
import { measureTransfers, measureViewStack } from './jobs/execution.js';
import { measureProofs } from './jobs/proofs.js';
import { measureLoad, measureResume } from './jobs/startup.js';
import { measureTable } from './jobs/tables.js';
import { measureThroughput } from './jobs/throughput.js';
import type { Job, Measurement } from './types.js';

export type ChildMessage = { share: number } | { measurement: Measurement } | { error: PlainError };

const MEASURES = {
  throughput: measureThroughput,
  load: measureLoad,
  resume: measureResume,
  proofs: measureProofs,
  beside: measureBeside,
  retain: measureRetain,
  prove: measureBehind('prove'),
  between: measureBehind('between'),
  entries: measureBehind('entries'),
  diff: measureBehind('diff'),
  feed: measureBehind('feed'),
  check: measureBehind('check'),
  compact: measureBehind('compact'),
  transfers: measureTransfers,
  'view-stack': measureViewStack,
  table: measureTable,
};
/** Reports cost the calling thread time, which is being measured. */
const PROGRESS_PERIOD_MS = 500;

const job = JSON.parse(process.argv[2]) as Job;
let reportedMs = performance.now();

function onProgress(share: number): void {
  if (performance.now() - reportedMs < PROGRESS_PERIOD_MS) return;
  reportedMs = performance.now();
  process.send!({ share } satisfies ChildMessage);
}

function finish(message: ChildMessage): void {
  process.send!(message, () => process.exit());
}

// A run can take hours, and must not outlive a parent that was killed.
process.on('disconnect', () => process.exit(1));
// A commit in flight, or a producer, can fail while the job awaits something else.
process.on('uncaughtException', (error) => finish({ error: toPlainError(error) }));
finish({ measurement: await MEASURES[job.kind](job, { directory: process.argv[3], onProgress }) });
