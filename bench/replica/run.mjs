// Replication beside the NATS client's own object put and get, of the same files through the same server.
//   npm run bench:replica -- [--keys 1048576] [--block 262144] [--rounds 3]
import { createCipheriv } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Objm } from '@nats-io/obj';
import { connect } from '@nats-io/transport-node';
import { inspect, Pleiades } from '../../dist/index.js';
import { follow, publish } from '../../dist/replica.js';
import { startServer } from './server.mjs';

/** The client's default, and the largest that replication uses. The faster of the two counts. */
const BARE_CHUNK_BYTES = [128 * 1024, 512 * 1024];

const { values: flags } = parseArgs({
  options: {
    keys: { type: 'string', default: '1048576' },
    block: { type: 'string', default: '262144' },
    rounds: { type: 'string', default: '3' },
  },
});
const [keyCount, blockWrites, rounds] = Object.entries({
  keys: flags.keys,
  block: flags.block,
  rounds: flags.rounds,
}).map(([name, text]) => {
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`--${name} must be a positive integer, got "${text}"`);
  return Number(text);
});

/**
 * One snapshot for each block of new keys.
 * @param {string} directory
 */
async function writeStore(directory) {
  const random = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  const state = await Pleiades.open({ directory, snapshotEvery: { versions: 1 } });
  for (let left = keyCount; left > 0; left -= blockWrites) {
    const [keys, values] = [0, 1].map(() => random.update(Buffer.alloc(32 * Math.min(left, blockWrites))));
    state.writePacked({ keys, keySize: 32, values, valueSize: 32 });
    await state.commit();
  }
  await state.close();
  return inspect(directory);
}

/** @param {() => Promise<unknown>} work */
async function secondsOf(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/**
 * From memory and to nowhere, on a connection that is already open.
 * @param {import('@nats-io/obj').ObjectStore} store
 * @param {Uint8Array[]} contents
 * @param {number} chunkBytes
 */
async function timeBare(store, contents, chunkBytes) {
  const put = await secondsOf(async () => {
    for (const [index, bytes] of contents.entries()) {
      // In pieces, as the client copies all that it holds each time it cuts a chunk.
      const pieces = new ReadableStream({
        start(controller) {
          for (let at = 0; at < bytes.length; at += chunkBytes) controller.enqueue(bytes.subarray(at, at + chunkBytes));
          controller.close();
        },
      });
      await store.put({ name: `file-${index}`, options: { max_chunk_size: chunkBytes } }, pieces);
    }
  });
  const get = await secondsOf(async () => {
    for (const [index, bytes] of contents.entries()) {
      let received = 0;
      for await (const chunk of (await store.get(`file-${index}`))?.data ?? []) received += chunk.length;
      if (received !== bytes.length) throw new Error(`the bare get of file ${index} fell short`);
    }
  });
  await store.destroy();
  return { put, get };
}

/** @param {number[]} values */
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

const scratch = mkdtempSync(join(tmpdir(), 'aldbaran-replica-'));
const [source, mirror] = [join(scratch, 'source'), join(scratch, 'mirror')];
let server;
try {
  server = await startServer(join(scratch, 'nats'));
  const { files, bytes } = await writeStore(source);
  const contents = files.map(({ name }) => readFileSync(join(source, name)));
  const nats = { servers: server.url };
  const connection = await connect({ ...nats, reconnect: false });
  const stores = new Objm(connection);
  /** @type {Record<'put' | 'publish' | 'get' | 'follow', number[]>} */
  const seconds = { put: [], publish: [], get: [], follow: [] };
  for (let round = 0; round < rounds; round++) {
    const bare = [];
    for (const chunkBytes of BARE_CHUNK_BYTES)
      bare.push(await timeBare(await stores.create('bare'), contents, chunkBytes));
    seconds.put.push(Math.min(...bare.map(({ put }) => put)));
    seconds.get.push(Math.min(...bare.map(({ get }) => get)));
    seconds.publish.push(await secondsOf(() => publish({ directory: source, nats, once: true })));
    seconds.follow.push(await secondsOf(() => follow({ directory: mirror, nats, once: true })));
    if (!files.every(({ name }, index) => contents[index].equals(readFileSync(join(mirror, name))))) {
      throw new Error("the follower's files are not the writer's");
    }
    rmSync(mirror, { recursive: true });
    await (await stores.open('aldbaran')).destroy();
  }
  await connection.close();
  console.log(`${files.length} files, ${(bytes / 1e6).toFixed(0)} MB; medians of ${rounds} rounds`);
  for (const [ours, theirs] of /** @type {const} */ ([
    ['publish', 'put'],
    ['follow', 'get'],
  ])) {
    const [rate, bareRate] = [ours, theirs].map((job) => (bytes / 1e6 / median(seconds[job])).toFixed(1).padStart(6));
    const ratio = median(seconds[ours].map((taken, round) => seconds[theirs][round] / taken)).toFixed(2);
    console.log(`${ours.padEnd(8)}${rate} MB/s   bare ${theirs}${bareRate} MB/s   ratio ${ratio}`);
  }
} finally {
  await server?.stop();
  rmSync(scratch, { recursive: true, force: true });
}
