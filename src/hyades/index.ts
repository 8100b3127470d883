// All that the package exports for working with a store's files.
export { backup, type BackupOptions } from '../snapshot/upkeep/backup.js';
export { compact, type CompactOptions, type CompactResult } from '../snapshot/upkeep/compact.js';
export type { ProgressListener } from '../snapshot/upkeep/merge.js';
export { check, type CheckOptions, type CheckResult } from '../snapshot/upkeep/check.js';
export { importState, type Chunks, type ImportOptions } from '../snapshot/import/import-state.js';
export type { ImportProgress, TargetOptions as BeginImportOptions } from '../snapshot/import/importer.js';
export { beginImport, type MissingRange, type StateImport } from '../snapshot/import/state-import.js';
export { Hyades } from './hyades.js';
export { inspect, type FileSummary, type StoreSummary } from './inspect.js';
export type { KeyWrite } from './key-history.js';
export type { PastState, PastView } from './past-state.js';
export type * from './types.js';
