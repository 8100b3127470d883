// Runs the `ledger` or the `tables` scenario on LMDB, and prints its metrics as one line of JSON.
import { join } from 'node:path';
import { open } from 'lmdb';
import { accountBytes, measureLedger } from '../../dist/bench/ledger.js';
import { measureOrdered } from '../../dist/bench/ordered.js';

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

/** @type {import('../../dist/bench/ledger.js').LedgerStore} */
const ledger = {
  read,
  // Its own getMany first prefetches on another thread, which only pays when the pages are not in memory.
  readMany: async (keys) => keys.map(read),
  block: async (work) => db.transactionSync(() => work(read, write)),
  finish: async () => {},
};

/** @type {import('../../dist/bench/ordered.js').OrderedStore} */
const table = {
  block: async (work) => db.transactionSync(() => work({ put: write, delete: (key) => db.removeSync(key) })),
  finish: async () => undefined,
  scan: (start, reverse, limit) =>
    /** @type {Iterable<{ key: Uint8Array, value: Uint8Array }>} */ (db.getRange({ start, reverse, limit })),
};

const metrics = await (process.argv[5] === 'tables'
  ? measureOrdered(table, workload)
  : measureLedger(ledger, workload));
await db.close();
console.log(JSON.stringify(metrics));
