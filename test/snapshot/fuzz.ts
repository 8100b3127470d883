// Damages files and then mends their checksums, so that the damage reaches the parsers.
import { createHash } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { crc32, deflateRawSync } from 'node:zlib';
import { expect } from 'vitest';
import { check, Hyades, inspect, verifyExclusion, verifyInclusion } from '../../dist/index.js';
import { JOURNAL_STREAM } from '../../dist/snapshot/format/address.js';
import * as archives from '../../dist/snapshot/format/archive.js';
import { Chain } from '../../dist/snapshot/reader/chain.js';
import { compactWithFiles } from '../../dist/snapshot/upkeep/compact.js';
import { encodeFooter, readFooter, sectionOf } from '../../dist/snapshot/format/footer.js';
import { archiveName } from '../../dist/snapshot/directory/names.js';
import { addDigests, PAGE_BYTES, sealedLength, sealPages } from '../../dist/snapshot/format/pages.js';
import { readRecordPage } from '../../dist/snapshot/format/record-pages.js';
import { withFile } from '../../dist/snapshot/directory/readable-file.js';
import { RestoreCollector } from '../../dist/snapshot/reader/restore.js';
import { readTopLayout } from '../../dist/snapshot/reader/stored-top.js';
import { readTrailer, TRAILER_BYTES } from '../../dist/snapshot/format/trailer.js';
import { seededRandom } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { writeImage } from './crash-files.js';
import { collect, filesOf, keyOf, Recording, unsyncedFiles } from './support.js';

/** An archive is named after its id, so it is renamed too. */
function replaceFile(path, bytes) {
  rmSync(path);
  const id = bytes.subarray(-TRAILER_BYTES);
  writeFileSync(path.endsWith('.archive') ? join(dirname(path), archiveName(1, id)) : path, bytes);
}

export function rewriteFooter(path, change) {
  const bytes = readFileSync(path);
  const footer = bytes.subarray(withFile(path, readTrailer).bodyBytes, -TRAILER_BYTES);
  change(footer);
  bytes.set(createHash('sha256').update(footer).digest(), bytes.length - TRAILER_BYTES);
  replaceFile(path, bytes);
}

/** `change` gets the payloads of a snapshot: the journal, then the streams. With `isIdKept` the footer stays. */
export function rewriteStreams(path, change, isIdKept = false) {
  const bytes = readFileSync(path);
  const footer = withFile(path, readFooter);
  const sections = [JOURNAL_STREAM, ...footer.streams].map((stream) => sectionOf(footer, stream));
  const payloads = sections.map(({ position, length }) =>
    bytes
      .subarray(position, position + sealedLength(length) - 4 * Math.sign(length))
      .filter((_, at) => at % PAGE_BYTES < PAGE_BYTES - 4),
  );
  change(payloads);
  const digests = sections.map((section, i) =>
    sealPages(bytes.subarray(section.position), [payloads[i]], { ...section, firstPage: 0 }),
  );
  if (!isIdKept)
    bytes.set(encodeFooter({ ...footer, digest: digests.reduce(addDigests) }, [footer]).bytes, footer.bodyBytes);
  replaceFile(path, bytes);
}

/** For a small archive, whose index is one page. `changeList` gets the numbers of that. */
function rewriteBlocks(path, change, changeList = () => {}, changeRecords = () => {}) {
  const archive = withFile(path, archives.readArchive);
  const fields = new Float64Array(archives.BLOCKS_PER_INDEX_PAGE * archives.BLOCK_FIELDS);
  const count = withFile(path, (file) => archives.readIndexPage(file, archive, 0, fields));
  const rows = Array.from({ length: count }, (_, block) => fields.subarray(block * archives.BLOCK_FIELDS));
  const bytes = readFileSync(path);
  const plain = rows.map(
    ([, , position, length, checksum]) =>
      archives.openBlock(bytes.subarray(position, position + length), checksum, archive.isCompressed, Error).source,
  );
  change(plain);
  const stored = plain.map((block) => (archive.isCompressed ? deflateRawSync(block) : block));
  const list = rows.flatMap(([track, offset], i) => [
    Math.floor(track / 2 ** 32),
    track % 2 ** 32,
    offset,
    stored[i].length,
    crc32(stored[i]),
  ]);
  changeList(list);
  const records = withFile(path, (file) => readRecordPage(file, archive, 0));
  changeRecords(records);
  const ending = new archives.ArchiveEnding();
  ending.add(Float64Array.from(list));
  const { index, bytes: footer } = ending.finish({ ...archive, records });
  replaceFile(path, Buffer.concat([...stored, index, footer]));
}

function scramble(bytes, random) {
  // Numbers and references follow the hashes, at the ends of entries and footers.
  const position = random(2) ? random(bytes.length || 1) : Math.max(0, bytes.length - 1 - random(24));
  const kind = random(4);
  if (kind === 0) bytes[position] ^= 1 << random(8);
  else if (kind === 1) bytes[position] = [0, 1, 0x10, 0x15, 0x1a, 0x7f, 0x80, 0xff][random(8)];
  else if (kind === 2) bytes.subarray(position, position + 1 + random(7)).fill(0xff);
  else bytes.copyWithin(position, random(bytes.length || 1));
}

/** Raises one number of a record, or flips one of its flags. */
function falsify(records, random) {
  const record = records[random(records.length)];
  const part = [record, record.commits.at(-1), record.rootAddress ?? record][random(3)];
  const names = ['sequence', 'isRepeat', 'isDropped', 'version', 'journalEnd', 'indexEnd', 'stream', 'offset'].filter(
    (name) => name in part,
  );
  const name = names[random(names.length)];
  part[name] = typeof part[name] === 'boolean' ? !part[name] : part[name] + 1 + random(3);
}

function damage(path, random) {
  const pick = (parts) => scramble(parts[random(2) ? random(parts.length) : random(2) * (parts.length - 1)], random);
  const kind = random(5);
  if (kind === 0) {
    const bytes = readFileSync(path);
    scramble(bytes, random);
    writeFileSync(path, bytes.subarray(0, random(4) ? bytes.length : random(bytes.length)));
  } else if (kind === 1) rewriteFooter(path, (footer) => scramble(footer, random));
  else if (!path.endsWith('.archive')) rewriteStreams(path, pick, true);
  else if (kind > 2) rewriteBlocks(path, pick);
  else if (random(2))
    rewriteBlocks(
      path,
      () => {},
      undefined,
      (records) => falsify(records, random),
    );
  else
    rewriteBlocks(
      path,
      () => {},
      (list) => (list[random(list.length)] += 1 + random(99)),
    );
}

function restoreAll(directory) {
  const chain = Chain.open(directory);
  try {
    const collector = new RestoreCollector(chain);
    for (const root of readTopLayout(chain, chain.catalog.head().rootAddress).partitions)
      collector.collect(root, undefined, 0);
  } finally {
    chain.close();
  }
}

const EXPECTED = /^(CORRUPT_FILE|FOREIGN_FILE|MISSING_FILE|UNSUPPORTED_FORMAT|HASH_MISMATCH|UNKNOWN_VERSION)$/;

/** Every reader either gives an answer that verifies or one of our errors. Returns how often each came. */
export async function fuzzFiles({ seed, rounds }) {
  const cadences =
    seed % 2 ? { snapshotEvery: { versions: 2 } } : { snapshotEvery: { versions: 4 }, journalEvery: { versions: 1 } };
  const recording = await Recording.open({ seed, ...cadences, keyCount: 60 });
  await (await recording.grow(10)).state.close();
  await compactWithFiles(recording.directory, { before: 3 }, unsyncedFiles);
  const files = [...filesOf(recording.directory)];
  const image = [['snapshots'], ['snapshots/00000000'], ...files];
  const outcomes = {};
  const attempt = async (label, work) => {
    const outcome = await work().then(
      () => 'answered',
      (error) => {
        expect(String(error.code), `${label}: ${error.stack}`).toMatch(EXPECTED);
        return error.code;
      },
    );
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  };
  const scratch = scratchDirectory();
  for (let round = 0; round < rounds; round++) {
    const random = seededRandom(seed * 1_000_003 + round);
    const label = `seed ${seed}, round ${round}`;
    const directory = join(scratch, String(round));
    writeImage([[''], ...image], directory);
    damage(join(directory, files[[0, files.length - 1, random(files.length)][random(3)]][0]), random);
    await attempt(label, async () => {
      const history = await Hyades.open({ directory });
      const [key, version] = [keyOf(random(60)), 3 + random(8)];
      await attempt(label, async () => {
        const { root, proof, value } = await history.prove(key, { version });
        expect(value ? verifyInclusion(root, key, value, proof) : verifyExclusion(root, key, proof)).toBe(true);
      });
      await attempt(label, () => collect(history.diff(version, 10)));
      await attempt(label, () => collect(history.keyHistory(key)));
      await attempt(label, () => history.proveRange({ version }));
      await attempt(label, async () => {
        const entries = await collect(history.entries({ version }));
        if (`${await history.root(version)}` !== `${recording.models.get(version).root()}`) return;
        expect(entries.map(({ key, value }) => [key, value])).toEqual(
          recording.models
            .get(version)
            .sorted()
            .map(({ key, value }) => [key, value]),
        );
      });
      await history.close();
    });
    await attempt(label, () => check(directory));
    await attempt(label, () => inspect(directory));
    await attempt(label, async () => restoreAll(directory));
    await attempt(label, () => compactWithFiles(directory, { before: 7, compress: true }, unsyncedFiles));
    rmSync(directory, { recursive: true });
  }
  return outcomes;
}
