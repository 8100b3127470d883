// aldbaran/replica: copies a store's files from machine to machine through NATS JetStream.
import { checkNoOptions } from './commitment/extras.js';
import { checkOptions } from './commitment/guards.js';
import { owned } from './commitment/owned.js';
import type { Owned } from './results.js';
import { followFrom } from './service/replica/follower.js';
import { NatsBucket } from './service/replica/nats-bucket.js';
import { publishTo } from './service/replica/publisher.js';
import type { FollowOptions, PublishOptions, ReplicaResult } from './service/replica/types.js';

export type * from './service/replica/types.js';

const PLACE_OPTIONS = ['directory', 'nats', 'bucket'];
const RUN_OPTIONS = ['once', 'signal', 'pollMs', 'timeoutMs', 'giveUpMs', 'onEvent', 'onProgress'];

/**
 * Keeps a bucket equal to a directory, beside its writer, until `signal` stops it or `once` has caught up.
 *
 * @example
 * await publish({ directory: 'store', nats: { servers: 'nats://127.0.0.1:4222' }, signal });
 */
export async function publish(options: PublishOptions, ...extra: []): Promise<Owned<ReplicaResult>> {
  checkNoOptions('publish', extra, 'all options go in its first argument');
  checkOptions('options', options, [...PLACE_OPTIONS, 'replicas', 'takeOver', ...RUN_OPTIONS]);
  return owned(publishTo(new NatsBucket(options, 'publish'), options));
}

/**
 * Keeps a directory equal to a bucket. It holds the writer's lock until it ends; Hyades may read all along.
 *
 * @example
 * await follow({ directory: 'copy', nats: { servers: 'nats://127.0.0.1:4222' }, once: true });
 */
export async function follow(options: FollowOptions, ...extra: []): Promise<Owned<ReplicaResult>> {
  checkNoOptions('follow', extra, 'all options go in its first argument');
  checkOptions('options', options, [...PLACE_OPTIONS, 'root', 'version', 'hash', ...RUN_OPTIONS]);
  return owned(followFrom(new NatsBucket(options, 'follow'), options));
}
