// A change file lists writes as CSV or JSON, and may be far larger than memory. Each format is first read as input
// rows with the same few fields. The fields are then decoded into writes, and those are grouped into blocks by their
// version, all as a stream. A problem names its line, and anything that looks like a mistake gets a warning.
import { InputProblem, locate } from '../input/problems.js';
import { TextSource } from '../input/text.js';
import { readVersion, WriteReader, type Write } from './fields.js';
import { DetectingReader } from './format.js';
import { RepeatWatch } from './repeats.js';
import type { ChangeFileOptions, Heading, InputRow, RowReader } from './rows.js';

/** Some of the writes of one version. A large block comes in many parts. */
export interface BlockPart {
  /** Undefined in a file without versions. */
  version: number | undefined;
  writes: Write[];
  /** True once the next version, the end of the file or all that a heading counts has been seen: only then may the block be committed. */
  isLast: boolean;
  /** What the block's heading says that it gives. */
  root?: Uint8Array;
}

/** The row belongs to a block that has ended. */
export class FallingVersion extends InputProblem {
  readonly version: number;

  constructor(version: number, previous: number) {
    super(`version ${version} follows version ${previous}; sort the rows by version, keeping their order within one`);
    this.version = version;
  }
}

function checkOrder(version: number | undefined, previous: number | undefined): void {
  if (version === undefined) throw new InputProblem('this row has no version, but the rows above it have');
  if (previous === undefined) throw new InputProblem('this row has a version, but the rows above it have none');
  if (version < previous) throw new FallingVersion(version, previous);
}

interface OpenBlock {
  version: number | undefined;
  heading: Heading | undefined;
  rowCount: number;
}

function lacksRows({ version, heading, rowCount }: OpenBlock): InputProblem {
  return new InputProblem(`version ${version} is cut short: it has ${rowCount} of its ${heading?.writeCount} writes`);
}

async function* rowsByPiece(source: TextSource, reader: RowReader): AsyncGenerator<Iterable<InputRow>> {
  for await (const piece of source.pieces()) yield reader.read(piece);
  yield reader.end();
}

/** Reads the versions alone, so that a store need not take a block that a later row belongs to. */
export async function checkVersionOrder(path: string, options: ChangeFileOptions): Promise<void> {
  const reader = new DetectingReader({ ...options, onWarning: undefined });
  let previous = 0;
  try {
    for await (const rows of rowsByPiece(new TextSource(path, options), reader)) {
      for (const row of rows) {
        const version = readVersion(row.version);
        if (version === undefined) return;
        checkOrder(version, previous);
        previous = version;
      }
    }
  } catch (error) {
    // Any other problem is met again, after the versions above it have been committed.
    if (error instanceof FallingVersion || !(error instanceof InputProblem)) throw locate(error, path, reader);
  }
}

/**
 * A failure leaves the open block without its last part. A bad row ends the block before it only if its own version
 * can be read and is a later one; otherwise it may belong to that block.
 */
export async function* readChanges(path: string, options: ChangeFileOptions = {}): AsyncGenerator<BlockPart> {
  const source = new TextSource(path, options);
  const rowReader = new DetectingReader(options);
  const writeReader = new WriteReader(source, options);
  const repeats = new RepeatWatch();
  let open: OpenBlock | undefined;
  /** The last version that ended with all the rows that its heading counts. */
  let counted: number | undefined;

  function* toParts(rows: Iterable<InputRow>): Generator<BlockPart> {
    let writes: Write[] = [];
    for (const row of rows) {
      const { heading } = row;
      const version = readVersion(row.version);
      if (open && (version !== open.version || heading)) {
        if (open.heading) throw lacksRows(open);
        checkOrder(version, open.version);
        if (version === open.version) throw new InputProblem(`the heading of version ${version} follows its rows`);
        yield { version: open.version, writes, isLast: true };
        writes = [];
        open = undefined;
      } else if (!open && counted !== undefined) {
        checkOrder(version, counted);
        if (version === counted) throw new InputProblem(`version ${version} has more rows than its heading counts`);
      }
      open ??= { version, heading, rowCount: 0 };
      if (!heading) {
        const write = writeReader.read(row, rowReader.line);
        if (version === undefined) repeats.look(write, row.key, rowReader.line);
        writes.push(write);
        open.rowCount++;
      }
      if (open.rowCount !== open.heading?.writeCount) continue;
      yield { version, writes, isLast: true, root: open.heading.root };
      [writes, open, counted] = [[], undefined, version];
    }
    if (open && writes.length > 0) yield { version: open.version, writes, isLast: false };
  }

  try {
    for await (const rows of rowsByPiece(source, rowReader)) yield* toParts(rows);
  } catch (error) {
    if (error instanceof InputProblem && source.hasInvalidBytes && error.message.includes('\ufffd')) {
      error.message += `; the file is not valid ${source.encoding.toUpperCase()}, so name its encoding, as in --encoding windows-1252`;
    }
    throw locate(error, path, rowReader);
  }
  if (open?.heading) throw locate(lacksRows(open), path);
  if (!open && counted !== undefined) return;
  if (!open) throw locate(new InputProblem('there are no rows'), path);
  repeats.warn(options);
  yield { version: open.version, writes: [], isLast: true };
}
