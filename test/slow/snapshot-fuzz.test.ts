import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { resolveSuite } from '../../dist/commitment/suite.js';
import { ByteWriter } from '../../dist/commitment/varint.js';
import { check, Pleiades } from '../../dist/index.js';
import { writeEntry } from '../../dist/snapshot/format/entries.js';
import { encodeFooter, NO_ID } from '../../dist/snapshot/format/footer.js';
import { JOURNAL_STREAM } from '../../dist/snapshot/format/address.js';
import { sealedLength, sealPages } from '../../dist/snapshot/format/pages.js';
import { STRETCH_START } from '../../dist/snapshot/format/record.js';
import { fuzzFiles } from '../snapshot/fuzz.js';
import { coded, collect, openHistory, Recording, snapshotPath } from '../snapshot/support.js';

test.for([1, 2])(
  'damaged files, also under valid checksums, give a verified answer or a clear error (seed %i)',
  async (seed) => {
    const outcomes = await fuzzFiles({ seed, rounds: 80 });
    expect(Object.keys(outcomes)).toEqual(expect.arrayContaining(['answered', 'CORRUPT_FILE']));
  },
);

test('a small file whose hashes hold but whose tree has 2^200 leaves is refused', async () => {
  const { directory, state } = await Recording.open();
  await state.commit();
  await state.close();
  const suite = resolveSuite();
  const [keyHash, valueHash] = [suite.digest(new Uint8Array(0)), suite.digest(new Uint8Array(0))];
  const output = new ByteWriter();
  const stream = ((keyHash[0] << 8) | keyHash[1]) >> 6;
  let address = { sequence: 1, stream, offset: 0 };
  let hash = suite.node(1, 0xfff, keyHash, valueHash);
  writeEntry(output, address, { kind: 'leaf', keyHash, valueHash, version: 1, rowOffset: 0 });
  for (let depth = 219; depth >= 20; depth--) {
    const children = [address, address];
    [address, hash] = [{ ...address, offset: output.length }, suite.node(1, depth, hash, hash)];
    writeEntry(output, address, { kind: 'inner', hash, version: 1, depth, children });
  }
  const body = new Uint8Array(sealedLength(2) + sealedLength(output.length));
  const digest =
    sealPages(body, [Uint8Array.of(0, 1)], { sequence: 1, stream: JOURNAL_STREAM, firstPage: 0 }) +
    sealPages(body.subarray(sealedLength(2)), [output.finish()], { sequence: 1, stream, firstPage: 0 });
  const commits = [{ version: 1, root: hash, journalEnd: 2, indexEnd: 0 }];
  const fields = {
    sequence: 1,
    base: 0,
    start: STRETCH_START,
    hasTree: true,
    commits,
    rootAddress: address,
    suiteName: suite.name,
    predecessor: NO_ID,
    digest,
  };
  writeFileSync(
    snapshotPath(directory, 1),
    Buffer.concat([body, encodeFooter(fields, [{ streams: [stream], lengths: [output.length] }]).bytes]),
  );

  const history = await openHistory(directory);
  await expect(collect(history.entries())).rejects.toEqual(coded('CORRUPT_FILE', 'out of order'));
  await expect(history.proveRange()).rejects.toEqual(coded('CORRUPT_FILE', 'out of order'));
  await expect(check(directory)).rejects.toEqual(coded('CORRUPT_FILE', 'out of order'));
  await expect(Pleiades.open({ directory, threads: 1 })).rejects.toEqual(coded('CORRUPT_FILE', 'out of place'));
});
