// test/fixtures/format-1 was written by the first release, as `writeSample` does. It is never regenerated: it stands for the files users have.
import { createHash } from 'node:crypto';
import { cpSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { crc32 } from 'node:zlib';
import { expect, test } from 'vitest';
import { check, compact } from '../../dist/index.js';
import {
  addDigests,
  PAGE_BYTES,
  PAGE_PAYLOAD_BYTES,
  sealedLength,
  sealPages,
} from '../../dist/snapshot/format/pages.js';
import { seededRandom, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { expectVersions, openHistory, Recording, snapshotPath } from './support.js';

const FIXTURE = fileURLToPath(new URL('../fixtures/format-1', import.meta.url));
const KEPT = [2, 5, 6, 7, 8, 9, 10, 11, 12];

async function writeSample() {
  const recording = await (await Recording.open({ seed: 2025, snapshotEvery: { versions: 3 } })).grow(6);
  await compact(recording.directory, { before: 5, keep: [2], compress: true });
  await recording.commit([{ key: new Uint8Array(0), value: utf8('across two pages '.repeat(300)) }]);
  await (await recording.grow(5)).state.close();
  return recording;
}

test('files of format 1 stay readable and resumable', async () => {
  const sample = await writeSample();
  await expectVersions(await openHistory(FIXTURE), sample.models, KEPT);
  expect(await check(FIXTURE, { root: sample.models.get(12).root() })).toMatchObject({ versions: 9, files: 3 });
  const directory = scratchDirectory();
  cpSync(FIXTURE, directory, { recursive: true });
  const resumed = Object.assign(await Recording.open({ directory }), { models: sample.models });
  await expectVersions(await openHistory(directory), (await resumed.grow(1)).models, [...KEPT, 13]);
});

test('the example in docs/format.md is the file that is written, and its checksums are as specified', async () => {
  const recording = await Recording.open();
  await recording.commit([{ key: utf8('a'), value: utf8('b') }]);
  await recording.state.close();
  const file = readFileSync(snapshotPath(recording.directory, 1));
  const [, example] = /## Example[^]*?```text\n([^]*?)```/.exec(
    readFileSync(new URL('../../docs/format.md', import.meta.url), 'utf8'),
  );
  expect(example.replace(/ {2}.*|\s/g, '')).toBe(file.toString('hex'));
  const seed = Number((0x9e3779b1n + 1025n * 0x85ebca6bn) % 2n ** 32n);
  expect(file.readUInt32LE(4)).toBe(crc32(file.subarray(0, 4), seed));
  const footer = file.subarray(-48 - file.readUInt32LE(file.length - 16), -48);
  expect(createHash('sha256').update(footer).digest()).toEqual(file.subarray(-48, -16));
});

test('a stream sealed in parts has the bytes and the digest of one sealed whole', () => {
  const payload = seededRandom(1).bytes(3 * PAGE_PAYLOAD_BYTES + 5);
  const [whole, parts] = [0, 1].map(() => new Uint8Array(sealedLength(payload.length)));
  const place = { sequence: 7, stream: 3, firstPage: 0 };
  const first = sealPages(parts, [payload.subarray(0, 9), payload.subarray(9, PAGE_PAYLOAD_BYTES)], place);
  const rest = sealPages(parts.subarray(PAGE_BYTES), [payload.subarray(PAGE_PAYLOAD_BYTES)], {
    ...place,
    firstPage: 1,
  });
  expect(addDigests(first, rest)).toBe(sealPages(whole, [payload], place));
  expect(parts).toEqual(whole);
});
