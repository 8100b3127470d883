// A bucket in JetStream's object store. It creates no consumer: the client's `get` buffers a whole object and hangs
// if that is removed meanwhile, and a consumer may be placed on a server that is down.
import type { JetStreamManager } from '@nats-io/jetstream';
import type { ObjectInfo, ObjectStore } from '@nats-io/obj';
import type { NatsConnection } from '@nats-io/transport-node';
import { LRUCache } from 'lru-cache';
import { checkInteger, describe } from '../../commitment/guards.js';
import { AldbaranError, typeError } from '../../errors.js';
import { defer } from '../../runtime/promises.js';
import { warnOfIdleOption } from '../../runtime/warnings.js';
import {
  MAX_CHUNK_BYTES,
  MissingObject,
  NothingPublished,
  PassingFailure,
  type Bucket,
  type BucketEntry,
  type Label,
} from './bucket.js';
import { Dialer, loadNats, natsFailure, type NatsModules } from './dialer.js';
import { putObject, subjectOf, withinRoom, type PutTarget } from './nats-put.js';
import { MAX_TIMER_MS } from './replication.js';
import type { PublishOptions } from './types.js';

const REQUESTS_IN_FLIGHT = 16;
const MAX_LABELLED = 4096;
const NO_MESSAGE_FOUND = 10037;

type BucketOptions = Pick<PublishOptions, 'nats' | 'bucket' | 'timeoutMs' | 'replicas'>;

interface ChunkAnswer {
  message?: { seq: number; data?: string };
  error?: { err_code: number; description: string };
}

interface Session {
  connection: NatsConnection;
  manager: JetStreamManager;
  store: ObjectStore;
  target: PutTarget;
  /** Whether the server makes room in a full bucket by dropping its oldest messages, where it should refuse new ones. */
  dropsOldest: boolean;
}

/** A session from the moment it is asked for, so that it can be ended at any stage. */
interface Link {
  session: Promise<Session>;
  hangUp: AbortController;
  connection?: NatsConnection;
}

export class NatsBucket implements Bucket {
  readonly name: string;
  readonly #stream: string;
  readonly #dialer: Dialer;
  readonly #timeoutMs: number;
  readonly #replicas: number | undefined;
  readonly #mayCreate: boolean;
  #link: Link | undefined;
  /** Spares a listing one request for each object that it has seen before. */
  #chunksByName = new Map<string, Pick<ObjectInfo, 'nuid' | 'chunks'>>();
  /** A follower reads a label before it reads the object, which then need not be looked up again. */
  readonly #labelled = new LRUCache<string, ObjectInfo>({ max: MAX_LABELLED });
  /** The highest position in the stream that this connection has seen. */
  #position = 0;

  constructor({ nats, bucket = 'aldbaran', timeoutMs = 5000, replicas }: BucketOptions, role: 'publish' | 'follow') {
    if (typeof bucket !== 'string' || !/^[-\w]{1,128}$/.test(bucket)) {
      throw typeError(`bucket must be 1 to 128 letters, digits, "-" or "_", got ${describe(bucket)}`);
    }
    checkInteger('timeoutMs', timeoutMs, 1, MAX_TIMER_MS);
    if (replicas !== undefined) checkInteger('replicas', replicas, 1, 5);
    this.name = bucket;
    this.#stream = `OBJ_${bucket}`;
    this.#dialer = new Dialer(nats, timeoutMs);
    this.#timeoutMs = timeoutMs;
    this.#replicas = replicas;
    this.#mayCreate = role === 'publish';
  }

  async #open(connection: NatsConnection, [{ headers }, { jetstream }, { Objm }]: NatsModules): Promise<Session> {
    const client = jetstream(connection, { timeout: this.#timeoutMs, checkAPI: false } as object);
    const stores = new Objm(client);
    const replicas = this.#replicas ?? (connection.info?.cluster ? 3 : 1);
    const store = await (this.#mayCreate ? stores.create(this.name, { replicas }) : stores.open(this.name, false));
    const status = this.#mayCreate ? await store.status() : undefined;
    if (status && this.#replicas !== undefined && status.replicas !== replicas) {
      warnOfIdleOption(
        `replicas is for a new bucket, and ${this.name} has ${status.replicas}; edit its stream to change that`,
      );
    }
    if (status && status.ttl > 0) {
      throw new AldbaranError(
        'NOT_A_STORE',
        `Objects in the bucket ${this.name} expire; a chain needs one with no TTL`,
      );
    }
    this.#position = 0;
    // Half the limit leaves room for base64, in which a chunk is read back.
    const chunkBytes = Math.min(MAX_CHUNK_BYTES, Math.floor((connection.info?.max_payload ?? 1024) / 2));
    const target = { client, newHeaders: headers, bucket: this.name, chunkBytes, timeoutMs: this.#timeoutMs };
    const dropsOldest = status?.streamInfo.config.discard === 'old';
    return { connection, store, target, dropsOldest, manager: await client.jetstreamManager() };
  }

  #connect(): Promise<Session> {
    if (this.#link) return this.#link.session;
    const session = defer<Session>();
    const link: Link = { session: session.promise, hangUp: new AbortController() };
    const { signal } = link.hangUp;
    signal.addEventListener('abort', () => session.reject(new PassingFailure('The connection to NATS was closed')));
    const establish = async (): Promise<Session> => {
      const modules = await loadNats();
      link.connection = await this.#dialer.dial(modules, signal);
      if (signal.aborted) await link.connection.close();
      return this.#open(link.connection, modules);
    };
    establish().then(session.resolve, session.reject);
    this.#link = link;
    return link.session;
  }

  async disconnect(): Promise<void> {
    const link = this.#link;
    this.#link = undefined;
    link?.hangUp.abort();
    await link?.connection?.close().catch(() => undefined);
  }

  /** After a failure the next call goes to another server, as this one may be cut off from the rest. */
  async #use<T>(action: string, work: (session: Session) => Promise<T>): Promise<T> {
    try {
      return await work(await this.#connect());
    } catch (error) {
      await this.disconnect();
      const isAbsent = !this.#mayCreate && (error as Error).name === 'StreamNotFoundError';
      throw isAbsent ? new NothingPublished(this.name) : natsFailure(error, `${action} the bucket ${this.name}`);
    }
  }

  #note(revision: number): number {
    this.#position = Math.max(this.#position, revision);
    return revision;
  }

  readLabel(name: string): Promise<Label> {
    return this.#use('read', async ({ store }) => {
      const info = await store.info(name);
      this.#labelled.set(name, info ?? undefined);
      return { text: info && !info.deleted ? info.description : undefined, revision: this.#note(info?.revision ?? 0) };
    });
  }

  swapLabel(name: string, description: string, previousRevision: number): Promise<number> {
    return this.#use('write to', async ({ target }) => {
      return this.#note((await putObject(target, { name, description, previousRevision }, [])).revision);
    });
  }

  async write(name: string, description: string, content: AsyncIterable<Uint8Array>): Promise<void> {
    let contentFailure: unknown;
    async function* watched(): AsyncGenerator<Uint8Array> {
      try {
        yield* content;
      } catch (error) {
        throw (contentFailure = error);
      }
    }
    try {
      await this.#use('write to', async ({ target, manager, dropsOldest }) => {
        const pieces = dropsOldest
          ? withinRoom(watched(), await manager.streams.info(this.#stream), target)
          : watched();
        const metadata = { chunksAfter: String(this.#position) };
        const { nuid, chunks, revision } = await putObject(target, { name, description, metadata }, pieces);
        this.#chunksByName.set(name, { nuid, chunks });
        this.#note(revision);
      });
    } catch (error) {
      // The content's own failure is not one of NATS.
      throw contentFailure ?? error;
    }
  }

  async *read(name: string): AsyncGenerator<Uint8Array> {
    const info = this.#labelled.get(name) ?? (await this.#use('read', ({ store }) => store.info(name)));
    this.#labelled.delete(name);
    if (!info || info.deleted || !/^\w+$/.test(info.nuid)) throw new MissingObject(this.name, name);
    // Without this hint the server searches the stream from its start.
    let position = Number(info.metadata?.chunksAfter);
    if (!Number.isSafeInteger(position) || position < 0 || position >= info.revision) position = 0;
    const fetchAfter = (after: number): Promise<ChunkAnswer['message']> => {
      const chunk = this.#use('read', ({ connection }) => this.#chunkAfter(connection, info.nuid, after));
      chunk.catch(() => undefined);
      return chunk;
    };
    let next = info.chunks > 0 ? fetchAfter(position) : undefined;
    try {
      for (let left = info.chunks; next;) {
        const chunk: ChunkAnswer['message'] = await next;
        if (!chunk) throw new MissingObject(this.name, name);
        // The server fetches the next chunk while this one is written.
        next = --left > 0 ? fetchAfter(chunk.seq) : undefined;
        yield Buffer.from(chunk.data ?? '', 'base64');
      }
    } finally {
      await next?.catch(() => undefined);
    }
  }

  /** Asks the stream's leader. The client offers this request only as a direct read, which a lagging server answers. */
  async #chunkAfter(connection: NatsConnection, nuid: string, position: number): Promise<ChunkAnswer['message']> {
    const request = JSON.stringify({ seq: position + 1, next_by_subj: subjectOf(this.name, 'C', nuid) });
    const reply = await connection.request(`$JS.API.STREAM.MSG.GET.${this.#stream}`, request, {
      timeout: this.#timeoutMs,
    });
    const { message, error } = reply.json<ChunkAnswer>();
    if (error && error.err_code !== NO_MESSAGE_FOUND) throw new Error(error.description);
    return message;
  }

  /** The client's `delete` would leave a marker behind for ever. */
  #entry(name: string | undefined, isWhole: boolean, subjects: readonly string[]): BucketEntry {
    const remove = (): Promise<void> =>
      this.#use('remove from', async ({ manager }) => {
        for (const filter of subjects) await manager.streams.purge(this.#stream, { filter });
      });
    return { name, isWhole, remove };
  }

  list(): Promise<BucketEntry[]> {
    return this.#use('list', async ({ manager, store }) => {
      const { state } = await manager.streams.info(this.#stream, { subjects_filter: '>' });
      const counts = new Map(Object.entries(state.subjects ?? {}));
      const prefix = subjectOf(this.name, 'M');
      const seen = this.#chunksByName;
      this.#chunksByName = new Map();
      const describeObject = async (subject: string): Promise<BucketEntry> => {
        const name = Buffer.from(subject.slice(prefix.length), 'base64url').toString();
        const known = seen.get(name);
        const info = known && counts.has(subjectOf(this.name, 'C', known.nuid)) ? known : await store.info(name);
        counts.delete(subject);
        if (!info || !/^\w+$/.test(info.nuid)) return this.#entry(name, false, [subject]);
        const chunkSubject = subjectOf(this.name, 'C', info.nuid);
        const isWhole = counts.get(chunkSubject) === info.chunks;
        counts.delete(chunkSubject);
        this.#chunksByName.set(name, { nuid: info.nuid, chunks: info.chunks });
        return this.#entry(name, isWhole, [subject, chunkSubject]);
      };
      const objects = [...counts.keys()].filter((subject) => subject.startsWith(prefix));
      const entries: BucketEntry[] = [];
      for (let i = 0; i < objects.length; i += REQUESTS_IN_FLIGHT) {
        entries.push(...(await Promise.all(objects.slice(i, i + REQUESTS_IN_FLIGHT).map(describeObject))));
      }
      return [...entries, ...[...counts.keys()].map((subject) => this.#entry(undefined, false, [subject]))];
    });
  }
}
