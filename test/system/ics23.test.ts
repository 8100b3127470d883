// The reference library, github.com/cosmos/ics23/go, judges true and false claims.
import { expect, onTestFinished, test } from 'vitest';
import { ics23Spec, proveIcs23 } from '../../dist/ics23.js';
import { Hyades } from '../../dist/index.js';
import { smallTrees } from '../proof/small-trees.js';
import { Model, randomWrites, seededRandom, stage, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { base64, judge } from './ics23-judge.js';
import { skipWithout } from './nats.js';

/** Commits the blocks, and proves each one's `asked` keys at its version. */
async function trueClaims(context, blocks) {
  const directory = scratchDirectory();
  const state = await openStore(context, { directory, hash: 'sha256', snapshotEvery: { versions: 3 } });
  for (const { version, writes } of blocks) {
    stage(state, writes);
    await state.commit({ version });
  }
  await state.close();
  const history = await Hyades.open({ directory });
  onTestFinished(() => history.close());
  const model = new Model('sha256');
  const claims = [];
  for (const { version, writes, asked } of blocks) {
    const root = model.commit(version, writes).root();
    const past = await history.at({ version });
    claims.push(
      await Promise.all(
        asked.map(async (key) => ({ root, key, value: model.get(key), proof: await proveIcs23(past, key) })),
      ),
    );
  }
  return claims;
}

/** False claims about one state, each with a proof that was good for something else. */
function falseClaims(claims) {
  const other = utf8('another value');
  return claims.flatMap((claim) => [
    { ...claim, value: other },
    { ...claim, root: claim.root.with(5, claim.root[5] ^ 1) },
    ...claims.map(({ proof }) => ({ ...claim, proof, value: claim.value ? undefined : other })),
  ]);
}

function expectVerdicts(states, moreFalse = []) {
  const [truths, lies] = [states.flat(), [...states.flatMap(falseClaims), ...moreFalse]];
  const { verdicts } = judge([...truths, ...lies]);
  expect(new Set(truths.map(({ value }) => value === undefined)).size).toBe(2);
  expect(verdicts.slice(0, truths.length)).toEqual(truths.map(() => ({ holds: true, isCanonical: true })));
  expect(verdicts.slice(truths.length).map(({ holds }) => holds)).toEqual(lies.map(() => false));
}

test('the library reads the spec as it is exported', (context) => {
  skipWithout(context, 'go', 'version');
  expect(judge([]).spec).toEqual({
    leaf_spec: { hash: 1, prehash_key: 1, prehash_value: 1, prefix: base64(ics23Spec.leafSpec.prefix) },
    inner_spec: { child_order: [0, 1], child_size: 32, min_prefix_length: 16, max_prefix_length: 16, hash: 1 },
    max_depth: 256,
    prehash_key_before_comparison: true,
  });
});

test('every shape of up to six keys, and each place where a key can be absent', async (context) => {
  skipWithout(context, 'go', 'version');
  const trees = smallTrees('sha256');
  const blocks = trees.slice(1).map(({ keys, absent }, index) => ({
    version: index + 1,
    writes: [...trees[index].keys.map((key) => ({ key })), ...keys.map((key) => ({ key, value: key }))],
    asked: [...keys, ...absent],
  }));
  expectVerdicts(await trueClaims(context, blocks));
});

test('random states up to the highest version, and proofs with a byte changed', async (context) => {
  skipWithout(context, 'go', 'version');
  const random = seededRandom(23);
  const blocks = [0, 1, 15, 255, 4096, 2 ** 20, 2 ** 41, 2 ** 52 - 1].map((version) => ({
    version,
    writes: randomWrites(random, 400, 1000).map(({ key, value }) => ({
      key,
      value: value && Uint8Array.of(1, ...value),
    })),
    asked: Array.from({ length: 16 }, () => utf8(`key-${random(1200)}`)),
  }));
  const states = await trueClaims(context, blocks);
  const present = states.at(-1).find(({ value }) => value);
  const changed = Array.from(present.proof, (byte, at) => ({ ...present, proof: present.proof.with(at, byte ^ 0x10) }));
  expectVerdicts(states, changed);
});
