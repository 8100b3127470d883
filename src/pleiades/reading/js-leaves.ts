// The JS back end's trees are objects on other threads' heaps, so this thread keeps a flat copy of the newest leaves.
// While an older state is held, each commit also notes what it replaces.
import { equalHashes } from '../../commitment/bits.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_COUNT, partitionOf } from '../../commitment/partitions.js';
import type { HashSuite } from '../../commitment/suite.js';
import { AldbaranError } from '../../errors.js';
import { type RowCursor, rowsOf } from '../../snapshot/format/rows.js';
import type { Value } from '../../state/source.js';
import { tableHash } from '../../writes/table-hash.js';
import { WriteIndex } from '../../writes/write-index.js';
import { WriteLog } from '../../writes/write-log.js';
import type { Settings } from '../options.js';
import { PLACE_BYTES, ROW_OFFSET, SEQUENCE, VERSION } from '../shard/leaf-feed.js';
import type { LeafNews } from '../shard/tree.js';
import { LeafTable } from './leaf-table.js';
import type { LeafPlace, LeafSource, Leaves } from './leaves.js';

/** A moment between two commits. Each leads to the later ones only, so the garbage collector drops those before all holders. */
interface Moment {
  /** Of all that was replaced before it. */
  bytesBefore: number;
  /** What the next commit replaced. */
  after?: { replaced: WriteLog; index: WriteIndex; next: Moment };
}

// Of the leaf last found.
const place = new Uint8Array(PLACE_BYTES);
const placeFields = new Float64Array(place.buffer, HASH_BYTES);

class JsLeaves implements Leaves {
  readonly moment: Moment | undefined;
  readonly #suite: HashSuite;
  readonly #source: JsLeafSource;

  /** Without a moment, they are the newest. */
  constructor(source: JsLeafSource, suite: HashSuite, moment?: Moment) {
    this.#source = source;
    this.#suite = suite;
    this.moment = moment;
  }

  has(key: Uint8Array): boolean {
    return this.#find(this.#suite.digest(key)) !== undefined;
  }

  get(key: Uint8Array): Value {
    return this.#find(this.#suite.digest(key))?.value();
  }

  getMany(keys: readonly Uint8Array[]): Value[] {
    return keys.map((key) => this.get(key));
  }

  find(key: Uint8Array): LeafPlace | undefined {
    const keyHash = this.#suite.digest(key);
    const row = this.#find(keyHash);
    if (!row) return undefined;
    place.set(row.bytes.subarray(row.valueStart, row.end));
    return {
      partition: partitionOf(keyHash),
      version: placeFields[VERSION],
      sequence: placeFields[SEQUENCE],
      rowOffset: placeFields[ROW_OFFSET],
    };
  }

  isValue(bytes: Uint8Array, start: number, length: number): boolean {
    return equalHashes(this.#suite.digest(bytes.subarray(start, start + length)), place.subarray(0, HASH_BYTES));
  }

  close(): void {
    this.#source.held.delete(this);
  }

  #find(keyHash: Uint8Array): RowCursor | undefined {
    const hash = this.moment?.after ? tableHash(keyHash, 0, HASH_BYTES) : 0;
    for (let after = this.moment?.after; after; after = after.next.after) {
      const row = after.index.find(keyHash, hash);
      if (row) return row.valueLength < 0 ? undefined : row;
    }
    return this.#source.find(keyHash);
  }
}

export class JsLeafSource implements LeafSource {
  /** Oldest first. */
  readonly held = new Set<JsLeaves>();
  readonly #settings: Settings;
  readonly #tables = Array.from<LeafTable | undefined>({ length: PARTITION_COUNT });
  readonly #newest: JsLeaves;
  #tableBytes = 0;
  #now: Moment = { bytesBefore: 0 };

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#newest = new JsLeaves(this, settings.suite);
  }

  get bytes(): number {
    const [oldest] = this.held;
    return this.#tableBytes + this.#now.bytesBefore - (oldest?.moment ?? this.#now).bytesBefore;
  }

  ofCommit(): Leaves {
    return this.#newest;
  }

  ofHeld(): Leaves {
    const leaves = new JsLeaves(this, this.#settings.suite, this.#now);
    this.held.add(leaves);
    return leaves;
  }

  learnWritten(news: readonly LeafNews[]): void {
    const pages = news.flatMap((part) => part ?? []);
    if (this.held.size > 0 && pages.length > 0) this.#noteReplaced(pages);
    for (const { key, value } of rowsOf(pages)) this.#set(key, value);
    const { keepValues, maxMemoryBytes } = this.#settings;
    if (!keepValues || this.bytes <= maxMemoryBytes) return;
    throw new AldbaranError(
      'OUT_OF_MEMORY',
      `the kept values need ${this.bytes} bytes, and maxMemoryBytes is ${maxMemoryBytes}`,
    );
  }

  /** A snapshot may be saved after later commits, whose leaves it must not replace. */
  learnSaved(news: LeafNews): void {
    const versionIn = (bytes: Uint8Array): number => (place.set(bytes), placeFields[VERSION]);
    for (const { key, value } of rowsOf(news ?? [])) {
      const known = this.find(key)?.value();
      if (known && versionIn(known) === versionIn(value!)) this.#set(key, value);
    }
  }

  revertTo(held: Leaves): void {
    const moment = (held as JsLeaves).moment!;
    const logs: WriteLog[] = [];
    for (let { after } = moment; after; { after } = after.next) logs.push(after.replaced);
    for (const log of logs.reverse()) for (const { key, value } of log.rows()) this.#set(key, value);
    moment.after = undefined;
    this.#now = moment;
  }

  find(keyHash: Uint8Array): RowCursor | undefined {
    return this.#tables[partitionOf(keyHash)]?.find(keyHash);
  }

  close(): void {
    this.#tables.fill(undefined);
    this.held.clear();
  }

  #noteReplaced(pages: readonly Uint8Array[]): void {
    const replaced = new WriteLog();
    const index = new WriteIndex(replaced);
    for (const { key } of rowsOf(pages)) {
      if (!index.find(key, tableHash(key, 0, HASH_BYTES))) replaced.write(key, this.find(key)?.value());
    }
    const next = { bytesBefore: this.#now.bytesBefore + replaced.bytes };
    this.#now.after = { replaced, index, next };
    this.#now = next;
  }

  #set(keyHash: Uint8Array, payload: Uint8Array | undefined): void {
    const partition = partitionOf(keyHash);
    const bytesBefore = this.#tables[partition]?.bytes ?? 0;
    const table = (this.#tables[partition] ??= new LeafTable());
    table.set(keyHash, payload);
    this.#tableBytes += table.bytes - bytesBefore;
  }
}
