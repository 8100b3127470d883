// The store that is served, and the load on it.
import { randomInt } from 'node:crypto';
import autocannon from 'autocannon';
import { LightClient } from '../../dist/client.js';
import { Pleiades } from '../../dist/index.js';

/** @typedef {import('../../dist/index.js').Commit} Commit */

const ROW_BYTES = 32;
/** The state is spread over this many snapshots, as a real one is. */
const VERSIONS = 16;
const SPOT_CHECKS = 50;

/** @param {number} index */
function rowOf(index) {
  const row = Buffer.alloc(ROW_BYTES);
  row.writeUInt32BE(index);
  return row;
}

/**
 * Each key holds itself.
 * @param {string} directory
 * @param {number} keyCount
 * @returns {Promise<Commit>}
 */
export async function fillStore(directory, keyCount) {
  const state = await Pleiades.open({ directory });
  try {
    const blockSize = Math.ceil(keyCount / VERSIONS);
    for (let first = 0; first < keyCount; first += blockSize) {
      const length = Math.min(blockSize, keyCount - first);
      const rows = Buffer.concat(Array.from({ length }, (_, offset) => rowOf(first + offset)));
      state.writePacked({ keys: rows, keySize: ROW_BYTES, values: rows, valueSize: ROW_BYTES });
      await state.commit();
    }
    return /** @type {Commit} */ (state.latest);
  } finally {
    await state.close();
  }
}

/** @param {number} keyCount */
export function randomProofPath(keyCount) {
  return `/v1/proof/key?key=0x${rowOf(randomInt(keyCount)).toString('hex')}`;
}

/**
 * The requests are built before the clock starts, so that the generator costs the same for every route.
 * @param {string} url
 * @param {() => string} nextPath
 * @param {{ requests: number, connections: number }} size
 */
export async function applyLoad(url, nextPath, { requests, connections }) {
  let answered = 0;
  let firstMs = 0;
  let lastMs = 0;
  await autocannon({
    url,
    connections,
    amount: requests,
    bailout: 100,
    sampleInt: 50,
    setupClient(client) {
      client.setRequests(Array.from({ length: Math.ceil(requests / connections) }, () => ({ path: nextPath() })));
      client.on('response', (status) => {
        lastMs = performance.now();
        firstMs ||= lastMs;
        if (status === 200) answered++;
      });
    },
  });
  return { perSecond: (1000 * answered) / (lastMs - firstMs), errors: requests - answered };
}

/**
 * Throws unless what is being timed is true proofs.
 * @param {string} url
 * @param {Commit} trusted
 * @param {number} keyCount
 */
export async function spotCheck(url, trusted, keyCount) {
  const client = new LightClient({ url });
  for (let count = 0; count < SPOT_CHECKS; count++) {
    const key = rowOf(randomInt(keyCount));
    const value = await client.get(trusted, key);
    if (!value || !key.equals(value)) throw new Error(`the key 0x${key.toString('hex')} has the wrong value`);
  }
}
