// What happened to a published directory: each rollback, and where each writer began. The files alone cannot tell
// a rollback from a restored backup, nor a compacted chain from another branch.
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { asStoreError, systemCode } from '../format/faults.js';
import { CHAIN_NAME, TIMELINE } from './names.js';
import type { LockedDirectory } from './locked-directory.js';

/** Stands for the time before the first turn. */
const ORIGIN = '0'.repeat(16);
const MAX_TURNS = 1024;
const LINE = /^([0-9a-f]{16}) ([0-9a-f]{16}) (\d+) ([0-9a-f]{16}) (\d+)$/gm;

/** The newest snapshot; 0 and zeros if there is none. */
export interface Tip {
  sequence: number;
  /** In hex. */
  id: string;
}

export interface Turn {
  id: string;
  previous: string;
  /** Where the chain ended before the turn. Of its id, the first 16 digits. */
  left: Tip;
  /** The first sequence that is written anew; after `left` unless this is a rollback. */
  from: number;
}

/** Oldest first. A damaged line is passed over, which can only make a publisher refuse. */
export function readTimeline(directory: string): Turn[] {
  const path = join(directory, TIMELINE);
  try {
    return [...readFileSync(path, 'latin1').matchAll(LINE)].map(([, id, previous, sequence, leftId, from]) => ({
      id,
      previous,
      left: { sequence: Number(sequence), id: leftId },
      from: Number(from),
    }));
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return [];
    throw asStoreError(error, `read ${path}`);
  }
}

/** Durably, before the change that it announces. */
export async function addTurn(store: LockedDirectory, tip: Tip, from: number): Promise<void> {
  if (!existsSync(store.path(CHAIN_NAME))) return;
  const turns = readTimeline(store.directory);
  turns.push({ id: randomBytes(8).toString('hex'), previous: turns.at(-1)?.id ?? ORIGIN, left: tip, from });
  const lines = turns
    .slice(-MAX_TURNS)
    .map((turn) => `${turn.id} ${turn.previous} ${turn.left.sequence} ${turn.left.id.slice(0, 16)} ${turn.from}\n`);
  await store.replaceNote(TIMELINE, lines.join(''));
}

/** The turn in which the chain came to end at this snapshot. Later ones are announced, but have changed nothing. */
export function turnOf(turns: readonly Turn[], tipId: string): string {
  return turns.findLast(({ left }) => !tipId.startsWith(left.id))?.id ?? turns.at(0)?.previous ?? ORIGIN;
}

/**
 * Of the chain that reached `sequence` in a turn, the last sequence that no rollback since has voided.
 * `undefined` if the directory never saw that turn, or went on from less than it should have had.
 */
export function survivingSequence(turns: readonly Turn[], sequence: number, turnId = ORIGIN): number | undefined {
  let current = turnId;
  const first = turns.findIndex(({ previous }) => previous === turnId);
  for (const { id, previous, left, from } of first < 0 ? [] : turns.slice(first)) {
    if (previous !== current || left.sequence < sequence) return undefined;
    sequence = Math.min(sequence, from - 1);
    current = id;
  }
  return current === (turns.at(-1)?.id ?? ORIGIN) ? sequence : undefined;
}
