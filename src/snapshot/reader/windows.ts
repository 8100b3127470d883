// Reads for a walk that takes one partition after another, and goes backwards through each snapshot's stream of it.
import { ByteReader } from '../../commitment/varint.js';
import { footerBytes } from '../directory/catalog.js';
import type { Chain } from './chain.js';
import { MAX_ENTRY_BYTES } from '../format/entries.js';
import { readSection, sectionOf, type Footer } from '../format/footer.js';
import { isPageSound, PAGE_BYTES, PAGE_PAYLOAD_BYTES, sealedLength, viewOf, type Span } from '../format/pages.js';
import { allocateFresh, type Allocator } from '../directory/readable-file.js';

/** One partition's reads share this memory, as fresh memory costs more in page faults than the reads do. */
const ARENA_BYTES = 16 * 2 ** 20;
const MAX_READ_BEHIND_BYTES = 128 * 1024;
/** A small snapshot has a few entries for each of many partitions. Reading ahead saves opening it for each. */
const READ_AHEAD_BYTES = 2 * PAGE_BYTES;
/** For windows that last from one partition to the next. None is evicted, as the walk comes round to each in turn. */
const LASTING_BYTES = 256 * 2 ** 20;

const RECENT_SLOTS = 1024;

const NO_BYTES = new Uint8Array(0);
const NO_VIEW = viewOf(NO_BYTES);

/** The part of one snapshot's stream that is in hand. */
export class Window {
  readonly sequence: number;
  input: ByteReader;
  view = NO_VIEW;
  /** The stream offset of the input's first byte. */
  start = 0;
  /** The entries from `first` to `last` are checked and whole, during the walk with this number. */
  first = 0;
  last = -1;
  walk = 0;
  /** How far before an entry it last read, and how many entries that read has served. */
  behind = 0;
  uses = 0;
  /** Of a lasting window. */
  footer: Footer | undefined;
  /** Where in the file the input lies, if it was read ahead. */
  position = Infinity;

  constructor(sequence: number, chain: Chain) {
    this.sequence = sequence;
    this.input = new ByteReader(NO_BYTES, (problem) => chain.blame([sequence], problem));
  }

  hold(bytes: Uint8Array, position = Infinity): void {
    this.input = new ByteReader(bytes, this.input.fail);
    this.view = viewOf(bytes);
    this.position = position;
  }
}

export class Windows {
  readonly #chain: Chain;
  readonly #arena = allocateFresh(ARENA_BYTES);
  #arenaUsed = 0;
  readonly #lasting = new Map<number, Window>();
  #lastingBytes = 0;
  readonly #passing = new Map<number, Window>();
  /** By the low bits of the sequence; quicker than the maps. */
  readonly #recent = Array.from<Window | undefined>({ length: RECENT_SLOTS });
  readonly #spilled: Window[] = [];
  #generation = 0;
  #walk = 0;
  #stream = 0;

  constructor(chain: Chain) {
    this.#chain = chain;
  }

  beginWalk(stream: number): void {
    this.#stream = stream;
    this.#walk++;
    // Beyond the arena, a window's bytes are its own, and would stay with it.
    for (const window of this.#spilled.splice(0)) window.hold(NO_BYTES);
    this.#arenaUsed = 0;
    this.#passing.clear();
    if (this.#generation === this.#chain.generation) return;
    this.#generation = this.#chain.generation;
    this.#lasting.clear();
    this.#lastingBytes = 0;
  }

  /** The window that holds an entry, with its input standing there. */
  seek(sequence: number, offset: number): Window {
    let window = this.#recent[sequence & (RECENT_SLOTS - 1)];
    if (window?.sequence !== sequence || window.walk !== this.#walk || offset < window.first || offset > window.last) {
      this.#recent[sequence & (RECENT_SLOTS - 1)] = window = this.#move(sequence, offset);
    }
    window.uses++;
    window.input.offset = offset - window.start;
    return window;
  }

  #move(sequence: number, offset: number): Window {
    const window = this.#windowOf(sequence);
    if (window.walk === this.#walk && offset >= window.first && offset <= window.last) return window;
    if (!this.#takeWholeStream(window, offset)) this.#takePages(window, offset);
    window.walk = this.#walk;
    return window;
  }

  #windowOf(sequence: number): Window {
    const known = this.#lasting.get(sequence) ?? this.#passing.get(sequence);
    if (known) return known;
    const chain = this.#chain;
    chain.vouch(sequence);
    const window = new Window(sequence, chain);
    if (sequence > chain.through && this.#lastingBytes < LASTING_BYTES) {
      window.footer = chain.footer(sequence);
      this.#lastingBytes += READ_AHEAD_BYTES + footerBytes(window.footer);
    }
    (window.footer ? this.#lasting : this.#passing).set(sequence, window);
    return window;
  }

  /** For a stream of one page. It leaves whatever is amiss to `takePages`, which says what. */
  #takeWholeStream(window: Window, offset: number): boolean {
    const { footer, sequence } = window;
    if (!footer) return false;
    const { position, length, stream } = sectionOf(footer, this.#stream);
    if (length > PAGE_PAYLOAD_BYTES || offset >= length) return false;
    if (position < window.position || position + sealedLength(length) > window.position + window.input.source.length) {
      const aheadBytes = Math.min(READ_AHEAD_BYTES, footer.bodyBytes - position);
      const own = window.position < Infinity && window.input.source.length === aheadBytes && window.input.source;
      window.hold(this.#chain.fileOf(sequence).read(position, aheadBytes, own ? () => own : undefined), position);
    }
    window.start = window.position - position;
    window.first = 0;
    window.last = length - 1;
    return isPageSound(window.input.source, window.view, -window.start, length, { sequence, stream, firstPage: 0 });
  }

  #takePages(window: Window, offset: number): void {
    // Reads grow while each page of them has live entries. Partitions are alike, so what one shows holds for the next.
    const isDense = window.uses > 1 + (window.last - window.first) / PAGE_BYTES;
    window.behind = isDense ? Math.min(2 * window.behind + PAGE_BYTES, MAX_READ_BEHIND_BYTES) : window.behind >> 2;
    window.uses = 0;
    const { bytes, start } = this.#read(window, offset);
    if (window.footer && bytes.buffer !== this.#arena.buffer) this.#spilled.push(window);
    window.hold(bytes);
    window.start = window.first = start;
    window.last = offset;
  }

  #read({ sequence, footer, behind, input }: Window, offset: number): Span {
    const chain = this.#chain;
    const stream = this.#stream;
    const section = sequence > chain.through ? sectionOf(footer ?? chain.footer(sequence), stream) : undefined;
    if (!section || offset >= section.length) return chain.span({ sequence, stream, offset }, MAX_ENTRY_BYTES);
    const file = chain.fileOf(sequence);
    const read = (position: number, length: number): Uint8Array => file.read(position, length, this.#allocate);
    return readSection(
      { read },
      section,
      { from: Math.max(0, offset - behind), to: offset + MAX_ENTRY_BYTES },
      input.fail,
    );
  }

  readonly #allocate: Allocator = (length) => {
    if (this.#arenaUsed + length > ARENA_BYTES) return allocateFresh(length);
    return this.#arena.subarray(this.#arenaUsed, (this.#arenaUsed += length));
  };
}
