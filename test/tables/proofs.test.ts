import { describe, expect, test } from 'vitest';
import { ProofError, verifyMany, verifyScan } from '../../dist/verify.js';
import { byteMutations, fuzzed } from '../proof/forgeries.js';
import { hex, seededRandom, SUITES, unhex } from '../support/model.js';
import { openStore } from '../support/stores.js';
import { scaled } from '../support/tier.js';
import { heightKey, NaiveState, pageBytes, pageKey, pairsOf, rowKey, scanOf } from './naive.js';
import { readsOf, scanProof } from './spec.js';
import { KEY_KINDS, numberedRows, randomRange, write } from './support.js';

const hash = 'sha256';
const STEM = 'ab'.repeat(56);
const keyOf = (number) => unhex(STEM + number.toString(16).padStart(6, '0'));
// Two tables with the same rows, and three levels each.
const naive = new NaiveState(hash).after(1, [...numberedRows('t', 130, STEM), ...numberedRows('u', 130, STEM)]);
const tree = naive.model.tree();
const RANGES = [
  { gte: keyOf(62), lt: keyOf(73) },
  { lte: keyOf(71), reverse: true, limit: 3 },
  { gt: keyOf(129) },
  { gt: keyOf(5), lt: keyOf(6) },
];

function isAccepted(name, range, proof, root = tree.hash) {
  try {
    return verifyScan(root, name, range, proof, { hash }) !== undefined;
  } catch (error) {
    if (error instanceof ProofError) return false;
    throw error;
  }
}

describe.each(SUITES)('with %s', (suite) => {
  test.for(['tiny', 'mixed'])('proofs over %s keys are as specified, and give the scan', async (kind, context) => {
    const random = seededRandom(kind.length);
    const state = await openStore(context, { keepValues: true, hash: suite, threads: 1 });
    const block = Array.from({ length: 200 }, () => ['t', KEY_KINDS[kind](random), hex(random.bytes(random(3)))]);
    const { root } = await write(state, block).commit();
    const model = new NaiveState(suite).after(1, block);
    const modelTree = model.model.tree();
    for (let i = 0; i < scaled(25, 300); i++) {
      const [name, range] = [i % 10 ? 't' : 'never', randomRange(random, KEY_KINDS[kind])];
      const { proof } = await state.table(name).proveScan(range);
      expect(hex(proof)).toBe(hex(scanProof(model, name, range, undefined, modelTree)));
      const { entries, complete } = verifyScan(root, name, range, proof, { hash: suite });
      proof.fill(0);
      expect(pairsOf(entries)).toEqual(scanOf(model.rows(name), range));
      expect(complete).toBe(entries.length === scanOf(model.rows(name), { ...range, limit: undefined }).length);
    }
  });
});

test('a table of the empty state is proved empty, and against no other root', async (context) => {
  const { root, proof } = await (await openStore(context, { keepValues: true })).table('t').proveScan();
  expect(verifyScan(root, 't', {}, proof)).toEqual({ entries: [], complete: true });
  expect(isAccepted('t', {}, proof)).toBe(false);
});

test('a row or page that is dropped, added, swapped or altered is refused, even with a true multiproof', () => {
  expect(naive.tables.get('t').index).toHaveLength(3);
  const pages = naive.tables.get('t').index.flatMap((level, i) => level.map((page) => ({ ...page, level: i })));
  for (const range of RANGES) {
    const reads = readsOf(naive, 't', range);
    const forgeries = reads.flatMap(([key, value], i) => [
      reads.toSpliced(i, 1),
      reads.toSpliced(i, 0, reads[i]),
      reads.toSpliced(i + 1, 0, [rowKey('t', hex(keyOf(1))), '000001']),
      reads.with(i, [key, undefined]),
      [...reads.slice(0, i), [key, undefined]],
      reads.with(i, [key, `${value}00`]),
      reads.with(i, [key.replace('0174', '0175'), value]),
      ...(i > 0 ? [reads.slice(0, i), reads.with(i, reads[i - 1]).with(i - 1, reads[i])] : []),
    ]);
    // A leaf without one of its keys, and the proof without that row.
    for (const { level, bound, keys } of pages.filter((page) => page.level === 0)) {
      const at = reads.findIndex(([key]) => key === pageKey('t', level, bound));
      for (const dropped of at < 0 ? [] : keys) {
        const shorter = reads.with(at, [reads[at][0], pageBytes(keys.filter((key) => key !== dropped))]);
        forgeries.push(shorter.filter(([key]) => key !== rowKey('t', dropped)));
      }
    }
    const passes = (forged) => isAccepted('t', range, scanProof(naive, 't', range, forged, tree));
    expect(passes(reads)).toBe(true);
    expect(forgeries.filter(passes)).toEqual([]);
  }
});

test('a proof passes for no other table, range, direction or kind, even with its question rewritten', () => {
  const questions = [
    ...RANGES.flatMap((range) => [range, { ...range, reverse: !range.reverse }]).map((range) => ['t', range]),
    ...[2, 4].map((limit) => ['t', { ...RANGES[1], limit }]),
    ['t', { gte: keyOf(61), lt: keyOf(73) }],
    ['t', { gte: keyOf(62), lte: keyOf(73) }],
    ['u', RANGES[0]],
    ['never', RANGES[0]],
    ['never', RANGES[2]],
  ];
  for (const question of questions) {
    const reads = readsOf(naive, ...question);
    const proof = scanProof(naive, ...question, reads, tree);
    expect(questions.filter((other) => isAccepted(...other, proof))).toEqual([question]);
    for (const other of questions.filter((asked) => isAccepted(...asked, scanProof(naive, ...asked, reads, tree))))
      expect(readsOf(naive, ...other)).toEqual(reads);
    expect(() => verifyMany(tree.hash, [], proof, { hash })).toThrow('it is a scan proof');
  }
});

test('any byte that is changed, dropped or added is refused', () => {
  const small = new NaiveState(hash).after(1, numberedRows('t', scaled(3, 70)));
  const root = small.model.root();
  const random = seededRandom(3);
  const questions = [
    ['t', { gt: unhex('000000'), limit: 1 }],
    ['t', { reverse: true, limit: 8 }],
    ['never', {}],
  ];
  const proofs = questions.map((question) => scanProof(small, ...question));
  questions.forEach((question, i) => {
    const edits = Array.from({ length: scaled(100, 3000) }, () => fuzzed(random, proofs[i], proofs));
    const accepted = [proofs[i], ...byteMutations(proofs[i], [0x01, 0x80]), ...edits]
      .filter((bytes) => isAccepted(...question, bytes, root))
      .map(hex);
    expect([...new Set(accepted)]).toEqual([hex(proofs[i])]);
  });
});

test("under a dishonest producer's root, pages that are out of order or lead nowhere are refused", () => {
  const [height, leaf, top] = [heightKey('t'), pageKey('t', 0, ''), pageKey('t', 1, '')];
  const [a, b] = ['0a', '0b'].map((key) => [rowKey('t', key), '01']);
  const passes = (reads) => {
    const state = new NaiveState(hash).after(
      1,
      reads.filter(([, value]) => value !== undefined).map((read) => [undefined, ...read]),
    );
    return isAccepted('t', {}, scanProof(state, 't', {}, reads), state.model.root());
  };
  const flat = (keys, ...rows) => [[height, '00'], [leaf, pageBytes(keys)], ...rows];
  const second = (key, row) => [[pageKey('t', 0, '0b'), pageBytes([key])], row];
  const tall = (bounds, key, row) => [[height, '01'], [top, pageBytes(bounds)], [leaf, pageBytes([key])], row];
  expect([flat(['0a', '0b'], a, b), [...tall(['', '0b'], '0a', a), ...second('0b', b)]].map(passes)).toEqual([
    true,
    true,
  ]);
  const many = numberedRows('t', 12, 'ab'.repeat(1020)).map(([, key]) => key);
  const broken = [
    flat(['0b', '0a'], b, a),
    flat(['0a', '0a'], a, a),
    flat(['0a', '0b'], a, [b[0], undefined]),
    flat([]),
    flat(many, ...many.map((key) => [rowKey('t', key), '01'])),
    [[height, '0000'], [leaf, pageBytes(['0a'])], a],
    [[height, '00'], [leaf, '81000a'], a],
    [
      [height, '00'],
      [leaf, undefined],
    ],
    [...tall(['', '0b'], '0b', b), ...second('0b', b)],
    [...tall(['', '0b'], '0a', a), ...second('0a', a)],
    [[height, '01'], [top, pageBytes(['0b'])], ...second('0b', b)],
  ];
  expect(broken.filter(passes)).toEqual([]);
});
