import type { Commit } from '../../results.js';
import type { TargetOptions } from '../../snapshot/import/importer.js';

/** How a server failed `sync`. */
export type FaultKind =
  /** After these four, the server is not asked again. */
  | 'lied'
  | 'pruned'
  | 'otherRoot'
  | 'refused'
  /** After these, it is. */
  | 'stalled'
  | 'rateLimited'
  | 'failed';

/** One way in which one server failed `sync`. */
export interface ServerFault {
  /** As it was given. */
  url: string;
  kind: FaultKind;
  message: string;
}

/** For `sync`: the state that is trusted, and the servers, which are not. */
export interface SyncOptions extends TargetOptions {
  /** Of `aldbaran serve`, each with the prefix of its routes if they have one. None is trusted. */
  urls: readonly (string | URL)[];
  directory: string;
  /** Called the first time that a server shows a kind of fault. */
  onFault?: (fault: ServerFault) => void;
  /** For each request, to the last byte of its answer. 30 s by default. */
  timeoutMs?: number;
  /** The sync fails once every server is failing and no chunk has come for so long. 30 s by default. */
  giveUpMs?: number;
  /** Sent with each request, to every server. */
  headers?: Record<string, string>;
  fetch?: typeof fetch;
}

/** The state that `sync` fetched. */
export interface SyncResult extends Commit {
  /** Each kind of fault that each server showed. */
  faults: ServerFault[];
}
