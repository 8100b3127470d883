// Runs the ledger on LMDB, and prints its metrics as one line of JSON.
import { join } from 'node:path';
import { open } from 'lmdb';
import { accountBytes, measureLedger } from '../../dist/bench/ledger.js';

/** Room for the keys, the pages' slack and the copies that transactions make, so that the map never has to grow. */
const MAP_BYTES_PER_ROW_BYTE = 16;

/** @type {import('../../dist/bench/workload.js').Workload} */
const workload = JSON.parse(process.argv[2]);
/** @type {{ useWritemap: boolean }} */
const { useWritemap } = JSON.parse(process.argv[3]);

const db = open({
  path: join(process.argv[4], 'db'),
  keyEncoding: 'binary',
  encoding: 'binary',
  noSync: true,
  useWritemap,
  mapSize: 2 ** Math.ceil(Math.log2(2 ** 24 + MAP_BYTES_PER_ROW_BYTE * workload.keys * (32 + accountBytes(workload)))),
});

/** @param {Uint8Array} key */
const read = (key) => db.getBinary(key);
/** @type {(key: Uint8Array, value: Uint8Array) => void} */
const write = (key, value) => db.putSync(key, value);

const metrics = await measureLedger(
  {
    read,
    // Its own getMany first prefetches on another thread, which only pays when the pages are not in memory.
    readMany: async (keys) => keys.map(read),
    block: async (work) => db.transactionSync(() => work(read, write)),
    finish: async () => {},
  },
  workload,
);
await db.close();
console.log(JSON.stringify(metrics));
