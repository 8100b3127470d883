// Holds a directory, just as a kill left it, against the ledger.
import assert from 'node:assert/strict';
import { Hyades, verifyKey } from '../../dist/index.js';
import { hex, utf8 } from '../support/model.js';

const PROOFS_PER_VERSION = 2;

export async function listRoots(history) {
  const roots = new Map();
  for (const version of await history.versions()) roots.set(version, hex(await history.root(version)));
  return roots;
}

function assertSameBytes(actual, expected, what) {
  assert(actual && expected ? Buffer.compare(actual, expected) === 0 : actual === expected, `${what} is wrong`);
}

async function auditVersion(history, { version, model }, listedRoot, { names, hash }, random) {
  const expected = model.sorted();
  for await (const entry of history.entries({ version })) {
    const next = expected.shift();
    assertSameBytes(entry.key, next?.key, `a key at version ${version}`);
    assertSameBytes(entry.value, next.value, `a value at version ${version}`);
    assert.equal(entry.version, next.version);
  }
  assert.equal(expected.length, 0, `version ${version} lacks keys`);
  for (let left = PROOFS_PER_VERSION; left > 0; left--) {
    const key = utf8(names[random(names.length)]);
    const { root, proof, value } = await history.prove(key, { version });
    assert.equal(hex(root), listedRoot);
    assert.deepEqual(verifyKey(root, key, proof, { hash }), model.leaf(key));
    assertSameBytes(value, model.get(key), `a proved value at version ${version}`);
  }
}

/** Uses a new reader, so that nothing comes from a cache. Resolves to the roots that it lists. */
export async function audit(directory, ledger, random) {
  const history = await Hyades.open({ directory, hash: ledger.hash });
  try {
    const listed = await listRoots(history);
    ledger.settle(listed);
    for (const commit of ledger.branch.commits) {
      if (listed.has(commit.version)) await auditVersion(history, commit, listed.get(commit.version), ledger, random);
    }
    return listed;
  } finally {
    await history.close();
  }
}
