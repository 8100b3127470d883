// A producer's writes on their way to the store: trays of shared memory, which are handed over and never copied.
import { describe } from '../../commitment/guards.js';
import { typeError } from '../../errors.js';
import type { SharedBatch } from '../../state/types.js';
import { Tray, countRows } from './tray.js';

export function batchOf(trays: readonly Tray[], hasTables: boolean): SharedBatch {
  for (const tray of trays) tray.hasTables = hasTables;
  return {
    writes: countRows(trays),
    buffers: trays.map((tray) => tray.buffer),
    generations: trays.map((tray) => tray.generation),
  };
}

export function openBatch(batch: SharedBatch): Tray[] {
  const { buffers, generations } = Object(batch) as Partial<SharedBatch>;
  if (!Array.isArray(buffers) || !Array.isArray(generations) || !buffers.every(Tray.isTrayBuffer)) {
    throw typeError(`batch must come from Producer.seal(), directly or by postMessage; got ${describe(batch)}`);
  }
  const trays = buffers.map((buffer) => new Tray(buffer));
  const isDistinct = new Set(trays.map((tray) => tray.id)).size === trays.length;
  if (!isDistinct || !trays.every((tray, i) => tray.awaitsSubmission(generations[i]))) {
    throw typeError('this batch has been written already; a batch can be used once');
  }
  return trays;
}

/** The rows among which a batch's writes to tables are. */
export function tableRowsIn(trays: readonly Tray[]): Uint8Array[] {
  return trays.filter((tray) => tray.hasTables).map((tray) => tray.usedRows);
}
