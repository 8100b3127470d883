// A request once it has been checked, and its answer. Both are plain data, so they cross threads.
import type { ResolvedRange } from '../../proof/range.js';
import type { ScanQuery } from './scan-route.js';

export const BINARY_TYPE = 'application/octet-stream';

/** No `version` is the newest. With a `root`, a version that has another is refused. */
export interface StateChoice {
  version: number | undefined;
  root: Uint8Array | undefined;
}

export type StateQuery = { states: StateChoice[] } & (
  | { kind: 'many'; keys: Uint8Array[]; hasValues: boolean }
  | { kind: 'range' | 'changePage'; range: ResolvedRange; hasValues: boolean }
  | { kind: 'changes'; hasValues: boolean }
  | { kind: 'chunk'; range: ResolvedRange }
  | ScanQuery
);

export interface VersionsQuery {
  kind: 'versions';
  from: number;
  to: number;
  limit: number;
}

export interface BlocksQuery extends Omit<VersionsQuery, 'kind'> {
  kind: 'blocks';
  /** Where to start within the block of `from`. */
  partition: number;
  bytes: number;
}

export type Query =
  | BlocksQuery
  | StateQuery
  | VersionsQuery
  | { kind: 'value' | 'key'; states: StateChoice[]; key: Uint8Array }
  | { kind: 'root'; states: StateChoice[] };

export interface Answer<Body = string | Uint8Array> {
  /** JSON, or for a chunk its bytes. */
  body: Body;
  /** Names the states that the answer came from. */
  entityTag: string | undefined;
}

/** Only a version together with its root means the same after any rollback. */
export function isImmutable(query: Query): boolean {
  return 'states' in query && query.states.every(({ version, root }) => version !== undefined && root !== undefined);
}
