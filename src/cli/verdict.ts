// Holds a proof file to the user's root, and to whatever else the user expects of it.
import { equalHashes } from '../commitment/bits.js';
import type { BuiltInHash } from '../commitment/suite.js';
import { ProofError, typeError } from '../errors.js';
import { resolveRange } from '../proof/range.js';
import {
  hashValue,
  verifyChanges,
  verifyKey,
  verifyMany,
  verifyRange,
  verifyScan,
  tableKey,
  type Leaf,
  type ScanRange,
} from '../verify.js';
import { toHex } from '../runtime/hex.js';
import type { ClaimedValue, ProofFile } from './proof-file.js';
import { changeSign, spell, type SpellingOptions } from './spelling.js';
import { BOUND_NAMES } from './tables.js';

export interface Expectations extends SpellingOptions {
  root: Uint8Array;
  hash: BuiltInHash;
  oldRoot?: Uint8Array;
  start?: Uint8Array;
  end?: Uint8Array;
  /** The user wants all of the range, so that a page of it is not enough. */
  complete?: boolean;
  /** The keys that the proof must cover. If there are none, those of the file are reported. */
  askedKeys: Uint8Array[];
  expectedValue?: Uint8Array;
  absent?: boolean;
  table?: string;
  scan?: ScanRange;
}

/** What was proved, for machines and for people. */
export interface Verdict {
  result: object;
  lines: string[];
}

const KIND_NAMES = {
  key: 'keys',
  keys: 'keys',
  range: 'a range',
  scan: "a table's range",
  changes: 'changes',
} as const;

const leafText = ({ valueHash, version }: Leaf): string => `${toHex(valueHash)}\t${version}`;

function provedLeaves(file: ProofFile, entries: ClaimedValue[], { root, hash }: Expectations): (Leaf | undefined)[] {
  const keys = entries.map(({ key }) => key);
  if (file.kind === 'key') return [verifyKey(root, keys[0], file.proof, { hash })];
  return verifyMany(root, keys, file.proof, { hash });
}

function judgeEntries(file: ProofFile, entries: ClaimedValue[], expected: Expectations): Verdict {
  const { hash, askedKeys, expectedValue, absent } = expected;
  const prefix = expected.table === undefined ? new Uint8Array(0) : tableKey(expected.table, new Uint8Array(0));
  if (entries.some(({ key }) => Buffer.compare(prefix, key.subarray(0, prefix.length)) !== 0))
    throw new ProofError(`the proof has a key that is not of the table ${JSON.stringify(expected.table)}`);
  const name = (key: Uint8Array): string => spell(key.subarray(prefix.length), expected.keys);
  const proved = provedLeaves(file, entries, expected).map((leaf, i) => {
    const { key, value } = entries[i];
    const isTrue = leaf && value ? equalHashes(leaf.valueHash, hashValue(value, { hash })) : !leaf && !value;
    if (!isTrue) throw new ProofError(`the file's value for the key ${name(key)} is not what the root commits to`);
    return { key, value, putAt: leaf?.version };
  });
  const byKey = new Map(proved.map((entry) => [toHex(entry.key), entry]));
  const asked = askedKeys.map((key) => {
    const entry = byKey.get(toHex(key));
    if (!entry) throw new ProofError(`the proof is not about the key ${name(key)}`);
    if (absent && entry.value) throw new ProofError(`the key ${name(key)} is present`);
    if (expectedValue && !(entry.value && Buffer.compare(entry.value, expectedValue) === 0)) {
      throw new ProofError(`the key ${name(key)} ${entry.value ? 'holds another value' : 'is absent'}`);
    }
    return entry;
  });
  const shown = asked.length > 0 ? asked : proved;
  const lines = shown.map(({ key, value }) =>
    value ? `present\t${name(key)}\t${spell(value, expected.values)}` : `absent\t${name(key)}`,
  );
  return { result: { entries: shown.map((entry) => ({ ...entry, key: entry.key.subarray(prefix.length) })) }, lines };
}

function judgeRange(file: ProofFile & { kind: 'range' }, expected: Expectations): Verdict {
  const { root, hash, complete } = expected;
  const bounds = complete || expected.start || expected.end ? expected : file;
  const { start, end } = resolveRange({ start: bounds.start, end: bounds.end });
  const { leaves, next } = verifyRange(root, { start, end }, file.proof, { hash });
  if (next && complete) throw new ProofError(`the proof is one page; the range goes on at ${toHex(next)}`);
  const lines = [
    `range\t${toHex(start)}\t${toHex(end)}`,
    ...leaves.map((leaf) => `leaf\t${toHex(leaf.keyHash)}\t${leafText(leaf)}`),
    next ? `next\t${toHex(next)}` : 'complete',
  ];
  return { result: { start, end, leaves, next }, lines };
}

function judgeScan(file: ProofFile & { kind: 'scan' }, expected: Expectations): Verdict {
  const { root, hash, table = file.table } = expected;
  const range = expected.scan ?? (expected.complete ? { reverse: file.range.reverse } : file.range);
  const { entries, complete } = verifyScan(root, table, range, file.proof, { hash });
  if (expected.complete && !complete) throw new ProofError('the proof is one page; the range goes on after it');
  const lines = [
    `table\t${spell(Buffer.from(table), undefined)}`,
    ...BOUND_NAMES.flatMap((name) => (range[name] ? [`${name}\t${spell(range[name], expected.keys)}`] : [])),
    ...(range.reverse ? ['reverse'] : []),
    ...entries.map(({ key, value }) => `row\t${spell(key, expected.keys)}\t${spell(value, expected.values)}`),
    complete ? 'complete' : 'more',
  ];
  return { result: { table, range, entries, complete }, lines };
}

function judgeChanges(file: ProofFile, { oldRoot, root, hash }: Expectations): Verdict {
  if (!oldRoot)
    throw typeError('this is a proof of changes; pass the root that you trust for the old version as --old-root');
  const changes = verifyChanges(oldRoot, root, file.proof, { hash });
  const lines = changes.map(({ keyHash, before, after }) => {
    const leaves = [before, after].flatMap((leaf) => (leaf ? [leafText(leaf)] : []));
    return [changeSign(before, after), toHex(keyHash), ...leaves].join('\t');
  });
  return { result: { oldRoot, changes }, lines };
}

function kindWanted({ kind }: ProofFile, expected: Expectations): ProofFile['kind'] {
  const { askedKeys, oldRoot, start, end, complete, table, scan } = expected;
  if (askedKeys.length > 0) return 'keys';
  if (oldRoot) return 'changes';
  if (table !== undefined) return scan || complete || KIND_NAMES[kind] !== 'keys' ? 'scan' : kind;
  return start || end || complete ? 'range' : kind;
}

/** A good proof of something else must not pass for an answer. */
function checkKind(file: ProofFile, expected: Expectations): void {
  const wanted = kindWanted(file, expected);
  if (KIND_NAMES[wanted] === KIND_NAMES[file.kind]) return;
  throw new ProofError(`this is a proof of ${KIND_NAMES[file.kind]}, not of ${KIND_NAMES[wanted]}`);
}

export function judge(file: ProofFile, expected: Expectations): Verdict {
  checkKind(file, expected);
  if (file.kind === 'changes') return judgeChanges(file, expected);
  if (file.kind === 'scan') return judgeScan(file, expected);
  if (file.kind === 'range') return judgeRange(file, expected);
  return judgeEntries(file, file.kind === 'key' ? [file] : file.entries, expected);
}
