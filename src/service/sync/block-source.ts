// One server's feed of blocks, taken apart and held to its order. The roots are not checked here.
import { HASH_BYTES, MAX_KEY_BYTES, MAX_VALUE_BYTES, MAX_VERSION } from '../../commitment/constants.js';
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import { ProofError } from '../../errors.js';
import type { Commit } from '../../results.js';
import type { BlockWrite } from '../../state/types.js';
import { fieldsOf } from '../client/answer.js';
import { PageSize } from '../client/paging.js';
import type { TransportOptions } from '../client/transport.js';
import { BLOCKS_PAGE_BYTES, PATHS } from '../protocol.js';
import { Peer } from './peers.js';

/** In hex, a page with the longest key and value, and more besides. */
const MAX_RESPONSE_BYTES = 192 * 2 ** 20;

/** Some of a block's writes. */
export interface Piece extends Commit {
  writes: BlockWrite[];
  isLast: boolean;
}

export interface Position {
  from: number;
  partition: number;
}

export interface Page {
  pieces: Piece[];
  next: Position | undefined;
  /** The newest version that the server says it has. */
  newest: number;
}

const malformed = (problem: string): ProofError => new ProofError(`The server's blocks are rejected: ${problem}`);

function integerOf(field: unknown, name: string, min: number, max: number): number {
  if (Number.isInteger(field) && (field as number) >= min && (field as number) <= max) return field as number;
  throw malformed(`a ${name} is missing or out of order`);
}

function bytesOf(field: unknown, name: string, maxBytes: number): Uint8Array {
  const bytes = typeof field === 'string' && field.startsWith('0x') ? Buffer.from(field.slice(2), 'hex') : undefined;
  if (bytes && 2 * bytes.length + 2 === (field as string).length && bytes.length <= maxBytes) return bytes;
  throw malformed(`a ${name} is missing, too long or not hex`);
}

function rootOf(field: unknown): Uint8Array {
  const root = bytesOf(field, 'root', HASH_BYTES);
  if (root.length === HASH_BYTES) return root;
  throw malformed('a root is too short');
}

function listOf(field: unknown): Record<string, unknown>[] {
  if (Array.isArray(field)) return field.map(fieldsOf);
  throw malformed('a list is missing');
}

/** Each page that has a `next` moves on, so no server can keep its reader in one place. */
function pageOf(answer: Record<string, unknown>, asked: Position, to: number): Page {
  let last = asked.from - 1;
  const pieces = listOf(answer.blocks).map((block) => ({
    version: (last = integerOf(block.version, 'version', last + 1, to)),
    root: rootOf(block.root),
    writes: listOf(block.writes).map(({ key, value }) => ({
      key: bytesOf(key, 'key', MAX_KEY_BYTES),
      value: value === null ? undefined : bytesOf(value, 'value', MAX_VALUE_BYTES),
    })),
    isLast: true,
  }));
  const newest = answer.newest === null ? -1 : integerOf(answer.newest, 'newest version', 0, MAX_VERSION);
  if (answer.next === null) return { pieces, next: undefined, newest };
  if (pieces.length === 0) throw malformed('a page is empty');
  const from = integerOf(fieldsOf(answer.next).from, 'version', last, to);
  const least = from > last ? 0 : from === asked.from ? asked.partition + 1 : 1;
  const partition = integerOf(
    fieldsOf(answer.next).partition,
    'partition',
    least,
    from > last ? 0 : PARTITION_COUNT - 1,
  );
  pieces[pieces.length - 1].isLast = from > last;
  return { pieces, next: { from, partition }, newest };
}

export class BlockSource extends Peer {
  readonly #size = new PageSize(BLOCKS_PAGE_BYTES);

  constructor(options: TransportOptions) {
    super({ ...options, maxResponseBytes: MAX_RESPONSE_BYTES });
  }

  fetch(position: Position, to: number, signal: AbortSignal): Promise<Page> {
    return this.#size.ask(BLOCKS_PAGE_BYTES, (bytes) =>
      this.transport.ask(PATHS.blocks, { ...position, to, bytes }, signal, (answer) => pageOf(answer, position, to)),
    );
  }
}
