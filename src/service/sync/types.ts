import type { Commit } from '../../results.js';
import type { TargetOptions } from '../../snapshot/import/importer.js';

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

export interface ServerFault {
  /** As it was given. */
  url: string;
  kind: FaultKind;
  message: string;
}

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

export interface SyncResult extends Commit {
  /** Each kind of fault that each server showed. */
  faults: ServerFault[];
}
