// `aldbaran/client`. It runs wherever `fetch` does, so nothing it imports may use Node or the addon.
export { AldbaranError, ProofError, type ErrorCode } from './errors.js';
export type { Bytes, Commit, Owned } from './results.js';
export {
  LightClient,
  type LightClientOptions,
  type VerifiedChange,
  type VerifiedEntry,
  type VerifiedPage,
} from './service/client/light-client.js';
export type { CallOptions } from './service/client/paging.js';
export type { VerifiedTable } from './service/client/table.js';
export { RequestError } from './service/client/transport.js';
export { hashKey, type HashOption, type RangeOptions, type ScanRange, type TableEntry, tableKey } from './verify.js';
