export { AldbaranError, type ErrorCode } from './errors.js';
export * from './hyades/index.js';
export { capabilities } from './addon/addon.js';
export type { Pin } from './pleiades/pin.js';
export { Pleiades } from './pleiades/pleiades.js';
export { Producer } from './pleiades/producer.js';
export type * from './pleiades/types.js';
export type * from './results.js';
export type { PackedReads, PackedValues } from './state/packed-reads.js';
export type { StateReader } from './state/reader.js';
export type * from './state/types.js';
export type { View } from './state/view.js';
export type { ProducerTable } from './tables/rows.js';
export type { Table, WritableTable } from './tables/table.js';
export * from './verify.js';
// It takes the place of the one above.
export { applyWitness } from './addon/apply-witness.js';
