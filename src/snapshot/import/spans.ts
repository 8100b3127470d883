// Ranges of key hashes, as numbers.
import { HASH_BITS, HASH_BYTES } from '../../commitment/constants.js';
import type { Borders } from '../../proof/chunk.js';

export const KEY_SPACE = 1n << BigInt(HASH_BITS);

/** `from` is in it, and `to` is not. */
export interface Span {
  from: bigint;
  to: bigint;
}

export function positionOf(keyHash: Uint8Array): bigint {
  return BigInt(`0x${Buffer.from(keyHash).toString('hex')}`);
}

export function hexAt(position: bigint): string {
  return `0x${position.toString(16).padStart(2 * HASH_BYTES, '0')}`;
}

export function keyHashAt(position: bigint): Uint8Array {
  return new Uint8Array(Buffer.from(hexAt(position).slice(2), 'hex'));
}

/** What a verified chunk has all the keys of. */
export function spanOf({ before, after }: Borders): Span {
  return {
    from: before ? positionOf(before.leaf.keyHash) + 1n : 0n,
    to: after ? positionOf(after.leaf.keyHash) : KEY_SPACE,
  };
}

/** From 0 to 1. */
export function shareOf(width: bigint): number {
  return Number(width) / Number(KEY_SPACE);
}

export function overlap(a: Span, b: Span): boolean {
  return a.from < b.to && b.from < a.to;
}

export function subtract(spans: readonly Span[], taken: Span): Span[] {
  return spans.flatMap((span) => {
    if (!overlap(span, taken)) return span;
    const sides = [
      { from: span.from, to: taken.from },
      { from: taken.to, to: span.to },
    ];
    return sides.filter(({ from, to }) => from < to);
  });
}
