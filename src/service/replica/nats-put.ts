// Writes an object as JetStream's object store lays it out. The client's own `put` hashes in JavaScript and waits
// for each chunk, which holds it to a fraction of the server's speed.
import { createHash, randomBytes } from 'node:crypto';
import type { JetStreamClient, StreamInfo } from '@nats-io/jetstream';
import type { ObjectInfo } from '@nats-io/obj';
import type { MsgHdrs } from '@nats-io/transport-node';

const CHUNKS_IN_FLIGHT = 4;

/** An object is a message on an M subject and its chunks on a C subject. */
export const subjectOf = (bucket: string, kind: 'C' | 'M', token = ''): string => `$O.${bucket}.${kind}.${token}`;

const paddedBase64Url = (bytes: Buffer): string => bytes.toString('base64').replaceAll('+', '-').replaceAll('/', '_');

function within<T>(answer: Promise<T>, timeoutMs: number): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('timeout')), timeoutMs);
    answer.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

export interface PutTarget {
  client: JetStreamClient;
  newHeaders(): MsgHdrs;
  bucket: string;
  chunkBytes: number;
  timeoutMs: number;
}

/** More than the server counts for a message's subject and headers. */
const MESSAGE_OVERHEAD_BYTES = 512;
/** For the object's own description, and the next head. */
const RESERVE = { bytes: 8192, messages: 2 };

/** Fails before the content would pass the stream's limits, as the server does under `discard: new`. */
export async function* withinRoom(
  content: AsyncIterable<Uint8Array>,
  { config, state }: StreamInfo,
  { chunkBytes }: PutTarget,
): AsyncGenerator<Uint8Array> {
  let bytesLeft = config.max_bytes > 0 ? config.max_bytes - state.bytes - RESERVE.bytes : Infinity;
  let messagesLeft = config.max_msgs > 0 ? config.max_msgs - state.messages - RESERVE.messages : Infinity;
  for await (const piece of content) {
    const messages = Math.ceil(piece.length / chunkBytes);
    bytesLeft -= piece.length + messages * MESSAGE_OVERHEAD_BYTES;
    messagesLeft -= messages;
    if (bytesLeft < 0 || messagesLeft < 0) {
      throw new Error('it is full, and would drop files that are needed (discard: old). Raise its limits');
    }
    yield piece;
  }
}

export interface PutFields extends Pick<ObjectInfo, 'name' | 'description' | 'metadata'> {
  /** The write fails unless the object is at this revision. */
  previousRevision?: number;
}

/** The chunks of an object that this replaces, or of a write that failed, stay until a survey removes them. */
export async function putObject(
  { client, newHeaders, bucket, chunkBytes, timeoutMs }: PutTarget,
  { previousRevision, ...fields }: PutFields,
  content: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): Promise<Pick<ObjectInfo, 'nuid' | 'chunks' | 'revision'>> {
  const nuid = randomBytes(11).toString('hex');
  const hash = createHash('sha256');
  const acks: Promise<{ seq: number }>[] = [];
  let [size, chunks, position] = [0, 0, 0];
  const awaitOldest = async (): Promise<void> => {
    const { seq } = await within(acks.shift()!, timeoutMs);
    if (seq <= position) throw new Error('the server stored two chunks out of order');
    position = seq;
  };
  // A chunk's answer queues behind those before it, so its own time starts when it is the oldest.
  const timeout = Math.min(timeoutMs * CHUNKS_IN_FLIGHT, 2 ** 31 - 1);
  for await (const piece of content) {
    for (let at = 0; at < piece.length; at += chunkBytes, chunks++) {
      const chunk = piece.subarray(at, at + chunkBytes);
      acks.push(client.publish(subjectOf(bucket, 'C', nuid), chunk, { timeout }));
      acks.at(-1)!.catch(() => undefined);
      hash.update(chunk);
      if (acks.length >= CHUNKS_IN_FLIGHT) await awaitOldest();
    }
    size += piece.length;
  }
  while (acks.length > 0) await awaitOldest();

  const digest = `SHA-256=${paddedBase64Url(hash.digest())}`;
  const options = { max_chunk_size: chunkBytes };
  const info = {
    ...fields,
    bucket,
    nuid,
    size,
    chunks,
    options,
    digest,
    mtime: new Date().toISOString(),
    deleted: false,
  };
  const headers = newHeaders();
  headers.set('Nats-Rollup', 'sub');
  const subject = subjectOf(bucket, 'M', paddedBase64Url(Buffer.from(fields.name)));
  const expect = { lastSubjectSequence: previousRevision };
  const { seq } = await client.publish(subject, JSON.stringify(info), { headers, expect });
  return { nuid, chunks, revision: seq };
}
