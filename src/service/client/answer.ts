// Takes an untrusted answer apart. Keys and values are let through only if they hash to what a proof has shown.
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { equalHashes } from '../../commitment/bits.js';
import type { HashSuite } from '../../commitment/suite.js';
import { ProofError } from '../../errors.js';
import type { Leaf } from '../../proof/tree.js';

export function toHex(bytes: Uint8Array): string {
  return `0x${bytesToHex(bytes)}`;
}

function rejected(problem: string): ProofError {
  return new ProofError(`The server's answer is rejected: ${problem}`);
}

export function bytesOf(field: unknown, name: string): Uint8Array {
  try {
    if (typeof field === 'string' && field.startsWith('0x')) return hexToBytes(field.slice(2));
  } catch {
    // Refused below, without the server's text.
  }
  throw rejected(`its ${name} is missing or not hex`);
}

/** Pairs each thing proved with what the server sent for it. */
export function zip<Proved, Result>(
  proved: readonly Proved[],
  sent: unknown,
  name: string,
  check: (proved: Proved, sent: unknown) => Result,
): Result[] {
  if (!Array.isArray(sent) || sent.length !== proved.length) {
    throw rejected(`it does not list the ${proved.length} ${name} that its proof shows`);
  }
  return proved.map((item, index) => check(item, sent[index]));
}

export function fieldsOf(sent: unknown): Record<string, unknown> {
  return Object(sent) as Record<string, unknown>;
}

export function provedKey(keyHash: Uint8Array, sent: unknown, suite: HashSuite): Uint8Array {
  const key = bytesOf(sent, 'key');
  if (!equalHashes(suite.digest(key), keyHash)) throw rejected('a key is not the one that its proof shows');
  return key;
}

/** No leaf is a proved absence. */
export function provedValue(leaf: Leaf | undefined, sent: unknown, suite: HashSuite): Uint8Array | undefined {
  if (!leaf) {
    if (sent !== null) throw rejected('it has a value for a key that its proof shows absent');
    return undefined;
  }
  const value = bytesOf(sent, 'value');
  if (!equalHashes(suite.digest(value), leaf.valueHash)) throw rejected('a value is not the one that its proof shows');
  return value;
}
