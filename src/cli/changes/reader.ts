// Streams a change file as blocks of writes.
import { InputProblem, locate } from '../input/problems.js';
import { TextSource } from '../input/text.js';
import { readVersion, WriteReader, type Write } from './fields.js';
import { DetectingReader } from './format.js';
import type { ChangeFileOptions, Row } from './rows.js';

/** Some of the writes of one version. A large block comes in many parts. */
export interface BlockPart {
  /** Undefined in a file without versions. */
  version: number | undefined;
  writes: Write[];
  /** True once the next version or the end of the file has been seen: only then may the block be committed. */
  isLast: boolean;
}

function checkOrder(version: number | undefined, previous: number | undefined): void {
  if (version === undefined) throw new InputProblem('this row has no version, but the rows above it have');
  if (previous === undefined) throw new InputProblem('this row has a version, but the rows above it have none');
  if (version < previous) {
    throw new InputProblem(`version ${version} follows version ${previous}; sort the rows by version`);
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
  let open: { version: number | undefined } | undefined;

  function* toParts(rows: Iterable<Row>): Generator<BlockPart> {
    let writes: Write[] = [];
    for (const row of rows) {
      const version = readVersion(row.version);
      if (open && version !== open.version) {
        checkOrder(version, open.version);
        yield { version: open.version, writes, isLast: true };
        writes = [];
        open = undefined;
      }
      open ??= { version };
      writes.push(writeReader.read(row, rowReader.line));
    }
    if (open && writes.length > 0) yield { version: open.version, writes, isLast: false };
  }

  try {
    for await (const piece of source.pieces()) yield* toParts(await rowReader.read(piece));
    yield* toParts(await rowReader.end());
  } catch (error) {
    if (error instanceof InputProblem && source.hasInvalidBytes && error.message.includes('\ufffd')) {
      error.message += `; the file is not valid ${source.encoding.toUpperCase()}, so name its encoding, as in --encoding windows-1252`;
    }
    throw locate(error, path, rowReader.line);
  }
  if (!open) throw locate(new InputProblem('there are no rows'), path);
  yield { version: open.version, writes: [], isLast: true };
}
