// These name no type of the NATS packages, which a user of the rest of the package need not have.
import type { HashOption } from '../../commitment/suite.js';
import type { Commit } from '../../results.js';

/** Options of the NATS client's `connect`. Those not named here pass through too, but for the ones on reconnecting. */
export interface NatsOptions {
  /** `nats://host:port`, or `tls://host:port` to insist on TLS. No other address is ever dialled. */
  servers: string | readonly string[];
  user?: string;
  pass?: string;
  token?: string;
  /** Such as `credsAuthenticator(...)` of @nats-io/transport-node. */
  authenticator?: unknown;
  /** `caFile`, `certFile`, `keyFile`, or `ca`, `cert`, `key`, and Node's other TLS options. `{}` insists on TLS. */
  tls?: object | null;
  [option: string]: unknown;
}

/** What `publish` and `follow` tell `onEvent`. */
export type ReplicaEvent =
  /** The bucket, or the follower's directory, now ends at this commit. */
  | ({ type: 'advanced' } & Commit)
  /** The same, but versions that it held are gone. */
  | ({ type: 'rolledBack' } & Commit)
  /** An archive took the place of the files up to this commit. */
  | ({ type: 'compacted' } & Commit)
  /** The follower's state was rehashed, and has the trusted root at this version. */
  | ({ type: 'verified' } & Commit)
  | { type: 'retrying'; reason: string; delayMs: number };

/** How far a publisher or a follower has come. */
export interface ReplicaProgress {
  phase: 'copying' | 'checking';
  /** Bytes while copying, steps while checking. */
  done: number;
  total: number;
}

/** What `publish` and `follow` both take. */
export interface ReplicaOptions {
  directory: string;
  nats: NatsOptions;
  /** The object store's name, `aldbaran` by default. It holds one chain and nothing else. */
  bucket?: string;
  /** Ends once there is nothing left to copy. */
  once?: boolean;
  /** Stops the work. The call then resolves, or with `once` rejects with the signal's reason. */
  signal?: AbortSignal;
  /** The pause between looks for news; 100 by default. */
  pollMs?: number;
  /** For one request to NATS; 5,000 by default. */
  timeoutMs?: number;
  /** Fails after this long without progress. By default 30,000 with `once`, and otherwise never. */
  giveUpMs?: number;
  onEvent?: (event: ReplicaEvent) => void;
  onProgress?: (progress: ReplicaProgress) => void;
}

/** For `publish`. */
export interface PublishOptions extends ReplicaOptions {
  /** Servers that keep a copy of a new bucket. By default 3 in a cluster, and otherwise 1. */
  replicas?: number;
  /** Replaces the directory that publishes this chain, and drops what the bucket has beyond this one. */
  takeOver?: boolean;
}

/** For `follow`. */
export interface FollowOptions extends ReplicaOptions {
  /** A trusted root. Once caught up, the follower rehashes all it has, and fails unless a version has this root. */
  root?: Uint8Array;
  /** The version that must have `root`. Without `once`, the follower waits for it. */
  version?: number;
  /** Needed with `root` for a custom hash. */
  hash?: HashOption;
}

/** Where `publish` or `follow` ended, and what it copied. */
export interface ReplicaResult {
  /** The newest commit in the bucket, or in the follower's directory. */
  latest: Commit | undefined;
  /** Copied by this call. */
  files: number;
  bytes: number;
}
