import type { Commit, Owned } from '../../results.js';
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

/** The servers of `sync` or `catchUp`, and how long to wait for them. */
export interface ServerOptions {
  /** Of `aldbaran serve`, each with the prefix of its routes if they have one. None is trusted. */
  urls: readonly (string | URL)[];
  /** Called the first time that a server shows a kind of fault. */
  onFault?: (fault: ServerFault) => void;
  /** For each request, to the last byte of its answer. 30 s by default. */
  timeoutMs?: number;
  /** The call fails once every server is failing and no chunk or block has come for so long. 30 s by default. */
  giveUpMs?: number;
  /** Sent with each request, to every server. */
  headers?: Record<string, string>;
  fetch?: typeof fetch;
}

/** For `sync`: the state that is trusted, and the servers, which are not. */
export interface SyncOptions extends TargetOptions, ServerOptions {
  directory: string;
}

/** For `catchUp`. With neither `rootOf` nor `root`, each root is the server's word. */
export interface CatchUpOptions extends ServerOptions {
  /** Where to stop. By default, at the newest that the first server to answer has. */
  version?: number;
  /** The trusted root of `version`. Without `rootOf`, a call that does not reach it rolls back all that it committed. */
  root?: Uint8Array;
  /** The trusted root of each version, as from its block's header. */
  rootOf?: (version: number) => Uint8Array | Promise<Uint8Array>;
  /** A block is held in memory until its root is checked, so a larger one is refused. 1 GiB by default. */
  maxBlockBytes?: number;
  /** Called after each commit. */
  onBlock?: (commit: Owned<Commit>) => void;
  signal?: AbortSignal;
}

/** Where `catchUp` has brought the store. */
export interface CatchUpResult {
  /** Undefined if neither the store nor the server has a version. */
  latest: Commit | undefined;
  faults: ServerFault[];
}

/** The state that `sync` fetched. */
export interface SyncResult extends Commit {
  /** Each kind of fault that each server showed. */
  faults: ServerFault[];
}
