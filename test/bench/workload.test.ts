import { describe, expect, test } from 'vitest';
import { checkProof, expectationsAfter } from '../../dist/bench/spot-check.js';
import { buildRuns, keyIdAt, keyOf, liveKeys, meanRowBytes, phasesOf, streamRuns } from '../../dist/bench/workload.js';
import { buildKeyProof } from '../../dist/proof/build.js';
import { digest, hex, Model } from '../support/model.js';
import { writesOf } from './support.js';

const WORKLOAD = { keys: 500, blockSize: 1000, warmUpBlocks: 1, blocks: 3, distribution: 'uniform', values: 32 };
const writesIn = (workload, span) => buildRuns(workload, span).flatMap(writesOf);

describe.each(['uniform', 'zipf'])('%s keys', (distribution) => {
  const workload = { ...WORKLOAD, distribution };

  test('are 90% updates, 5% inserts and 5% deletes of keys that exist', () => {
    const live = new Set(writesIn(workload, { first: 0, count: 500 }).map(({ key }) => hex(key)));
    expect(live.size).toBe(500);
    const counts = { updates: 0, inserts: 0, deletes: 0 };
    // Enough for the keys that can be deleted to turn over several times.
    writesIn(workload, { first: 500, count: 20_000 }).forEach(({ key, value }, i) => {
      if (!value) counts.deletes += Number(live.delete(hex(key)));
      else counts[live.has(hex(key)) ? 'updates' : 'inserts']++;
      if (value) live.add(hex(key));
      if (i < 50) expect(liveKeys(workload, 501 + i)).toBe(live.size);
    });
    expect(counts).toEqual({ updates: 18_000, inserts: 1000, deletes: 1000 });
  });

  test('are updated as often as the distribution says', () => {
    const hits = new Map();
    for (let index = 500; index < 400_500; index++) {
      const id = keyIdAt(workload, index);
      hits.set(id, (hits.get(id) ?? 0) + 1);
    }
    const harmonic = Array.from({ length: 500 }, (_, rank) => 1 / (rank + 1)).reduce((sum, term) => sum + term);
    for (const id of [0, 1, 2, 9, 99, 249]) {
      const expected = 360_000 * (distribution === 'zipf' ? 1 / (id + 1) / harmonic : 1 / 500);
      expect(Math.abs(hits.get(id) - expected)).toBeLessThan(4 * Math.sqrt(expected));
    }
  });
});

test('keys and draws do not repeat past 2^32', () => {
  const ids = [0, 1, 2 ** 31, 2 ** 32, 2 ** 32 + 1, 2 ** 33, 2 ** 33 + 1];
  expect(new Set(ids.map((id) => hex(keyOf(id)))).size).toBe(ids.length);
  const workload = { ...WORKLOAD, keys: 2 ** 33 };
  const updated = [0, 5 * 2 ** 32].flatMap((lap) =>
    Array.from({ length: 18 }, (_, step) => keyIdAt(workload, 2 ** 33 + lap + step + 2)),
  );
  expect(new Set(updated).size).toBe(36);
  expect(updated.some((id) => id > 2 ** 32)).toBe(true);
});

test.each([0, 33, 'realistic'])('with values of %s, any split of a span gives the same writes', (values) => {
  const workload = { ...WORKLOAD, values };
  const whole = writesIn(workload, { first: 0, count: 1024 }).concat(writesIn(workload, { first: 1024, count: 5000 }));
  const streamed = [];
  const target = { writePacked: (run) => streamed.push(...writesOf(run)) };
  streamRuns(workload, { first: 0, count: 777 }, target);
  streamRuns(workload, { first: 777, count: 5247 }, target);
  const spell = ({ key, value }) => `${hex(key)} ${value && hex(value)}`;
  expect(streamed.map(spell)).toEqual(whole.map(spell));
  const runs = buildRuns(workload, { first: 0, count: 1024 });
  expect(runs.reduce((sum, run) => sum + run.keys.length + run.values.length, 0)).toBe(1024 * meanRowBytes(workload));
});

test('the phases cover every write once', () => {
  const { load, warmUp, timed } = phasesOf({ ...WORKLOAD, keys: 2500 });
  expect(load.map(({ count }) => count)).toEqual([1000, 1000, 500]);
  expect([...warmUp, ...timed].map(({ first }) => first)).toEqual([2500, 3500, 4500, 5500]);
  expect(timed).toHaveLength(3);
});

test('spot checks pass on the true state, and fail on one that lost a write or a delete', () => {
  const workload = { ...WORKLOAD, distribution: 'zipf', keys: 100 };
  const block = { first: 100, count: 200 };
  const writes = writesIn(workload, { first: 0, count: 300 });
  const checkAll = (applied) => {
    const tree = new Model().commit(1, applied).tree();
    for (const expected of expectationsAfter(workload, block)) {
      checkProof(tree.hash, expected, buildKeyProof(tree, digest('blake2s', expected.key)));
    }
  };
  expect(() => checkAll(writes)).not.toThrow();
  expect(() => checkAll(writes.slice(0, -1))).toThrow(/holds its last write/);
  expect(() => checkAll(writes.filter(({ value }) => value))).toThrow(/is absent/);
});
