// Commits a workload to @ethereumjs/mpt in memory, and prints one line of JSON.
import assert from 'node:assert/strict';
import { createMerkleProof, createMPT, verifyMerkleProof } from '@ethereumjs/mpt';
import { MapDB, ValueEncoding } from '@ethereumjs/util';
import { createKeccak } from 'hash-wasm';
import { expectationsAfter } from '../../dist/bench/spot-check.js';
import { buildRuns, phasesOf } from '../../dist/bench/workload.js';

/** @type {import('../../dist/bench/workload.js').Workload} */
const workload = JSON.parse(process.argv[2]);
/** @type {{ checkpoints: boolean, wasm: boolean }} */
const { checkpoints, wasm } = JSON.parse(process.argv[3]);

const keccak = await createKeccak(256);
/** @param {Uint8Array} bytes */
const wasmKeccak = (bytes) => keccak.init().update(bytes).digest('binary');

// Keys are hashed, as Ethereum's and ours are. Storing bytes spares it the default round trip through hex.
const trie = await createMPT({
  db: new MapDB(),
  useKeyHashing: true,
  valueEncoding: ValueEncoding.Bytes,
  ...(wasm && { useKeyHashingFunction: wasmKeccak }),
});

/**
 * @param {import('../../dist/bench/workload.js').Span} span
 * @returns {import('@ethereumjs/util').BatchDBOp[]}
 */
function operationsOf(span) {
  return buildRuns(workload, span).flatMap(({ keys, keySize, values, valueSize, deletes }) =>
    Array.from(deletes, (isDelete, row) => {
      const key = keys.slice(row * keySize, (row + 1) * keySize);
      if (isDelete) return { type: 'del', key };
      return { type: 'put', key, value: values.slice(row * valueSize, (row + 1) * valueSize) };
    }),
  );
}

/** @param {import('@ethereumjs/util').BatchDBOp[]} operations */
async function commit(operations) {
  if (checkpoints) trie.checkpoint();
  await trie.batch(operations);
  if (checkpoints) await trie.commit();
}

const { load, warmUp, timed } = phasesOf(workload);
for (const span of [...load, ...warmUp]) await commit(operationsOf(span));
const blocks = timed.map(operationsOf);
const startMs = performance.now();
for (const block of blocks) await commit(block);
const seconds = (performance.now() - startMs) / 1000;

for (const { key, value } of expectationsAfter(workload, timed[timed.length - 1])) {
  const proved = await verifyMerkleProof(key, await createMerkleProof(trie, key), {
    root: trie.root(),
    useKeyHashing: true,
  });
  assert.deepEqual(proved ?? undefined, value);
}
console.log(JSON.stringify({ seconds }));
