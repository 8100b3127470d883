// The JSON that `prove` writes and `verify` reads. Nothing in it is trusted: it is a claim, and the bytes that prove it.
import { HASH_BYTES } from '../commitment/constants.js';
import { describe } from '../commitment/guards.js';
import { encodeTableName } from '../commitment/table-keys.js';
import { resolveInterval, type ScanRange } from '../proof/table-range.js';
import { parseObject } from './input/json.js';
import { InputProblem, locate } from './input/problems.js';
import { MAX_LINE_LENGTH, TextSource } from './input/text.js';
import { toJson } from '../terminal/output.js';
import { BOUND_NAMES } from './tables.js';

/** No `value` claims that the key is absent. */
export interface ClaimedValue {
  key: Uint8Array;
  value: Uint8Array | undefined;
}

export type Claim =
  | ({ kind: 'key' } & ClaimedValue)
  | { kind: 'keys'; entries: ClaimedValue[] }
  | { kind: 'range'; start: Uint8Array; end: Uint8Array }
  | { kind: 'scan'; table: string; range: ScanRange }
  | { kind: 'changes' };

/** Written for people, and never read back. */
interface Labels {
  version?: number;
  root?: Uint8Array;
  oldVersion?: number;
  oldRoot?: Uint8Array;
}

/** `hash` only helps to explain a failure. */
export type ProofFile = Claim & Labels & { proof: Uint8Array; hash: unknown };

function tooLarge(advice: string): InputProblem {
  return new InputProblem(`a proof file holds at most ${MAX_LINE_LENGTH} characters${advice}`, { code: 'TOO_LARGE' });
}

export function formatProofFile(file: ProofFile): string {
  const entries = file.kind === 'keys' ? file.entries : file.kind === 'key' ? [file] : [];
  const bytes = entries.reduce((sum, { key, value }) => sum + key.length + (value?.length ?? 0), file.proof.length);
  const json = 2 * bytes < MAX_LINE_LENGTH ? toJson(file) : undefined;
  if (json !== undefined && json.length < MAX_LINE_LENGTH) return json;
  throw tooLarge('; prove fewer keys, a page of the range (--limit) or closer versions');
}

function hexMember(object: unknown, name: string, length?: number): Uint8Array {
  const text: unknown = Object(object)[name];
  const isHex = typeof text === 'string' && text.startsWith('0x') && !/[^0-9a-f]/i.test(text.slice(2));
  if (isHex && text.length % 2 === 0 && (length === undefined || text.length === 2 + 2 * length)) {
    return Buffer.from(text.slice(2), 'hex');
  }
  throw new InputProblem(`"${name}" must be ${length ?? 'whole'} bytes in hex after 0x, got ${describe(text)}`);
}

function readEntry(object: unknown): ClaimedValue {
  return {
    key: hexMember(object, 'key'),
    value: Object(object).value === null ? undefined : hexMember(object, 'value'),
  };
}

function readScan({ table, range: given }: Record<string, unknown>): Claim {
  const range = { ...Object(given) } as ScanRange;
  for (const name of BOUND_NAMES) if (name in range) range[name] = hexMember(given, name);
  try {
    encodeTableName(table as string);
    resolveInterval(range);
  } catch (error) {
    throw new InputProblem((error as Error).message);
  }
  return { kind: 'scan', table: table as string, range };
}

function readClaim(object: Record<string, unknown>): Claim {
  const { kind, entries } = object;
  if (kind === 'key') return { kind, ...readEntry(object) };
  if (kind === 'changes') return { kind };
  if (kind === 'scan') return readScan(object);
  if (kind === 'range') {
    return { kind, start: hexMember(object, 'start', HASH_BYTES), end: hexMember(object, 'end', HASH_BYTES) };
  }
  if (kind !== 'keys')
    throw new InputProblem(`"kind" must be key, keys, range, scan or changes, got ${describe(kind)}`);
  if (Array.isArray(entries) && entries.length > 0) return { kind, entries: entries.map(readEntry) };
  throw new InputProblem('"entries" must list one key or more');
}

export async function readProofFile(path: string): Promise<ProofFile> {
  try {
    let json = '';
    for await (const piece of new TextSource(path, {}).pieces()) {
      if ((json += piece).length > MAX_LINE_LENGTH + '\r\n'.length) throw tooLarge('');
    }
    if (json.trim() === '') throw new InputProblem('there is no proof in it');
    const object = parseObject(json, 'expected what `aldbaran prove` prints');
    return { ...readClaim(object), proof: hexMember(object, 'proof'), hash: object.hash };
  } catch (error) {
    throw locate(error, path);
  }
}
