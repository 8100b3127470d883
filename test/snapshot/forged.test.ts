// Files whose checksums are right and whose content is not, as a lying bucket could hand them to a follower.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { check } from '../../dist/index.js';
import { withFile } from '../../dist/snapshot/directory/readable-file.js';
import { TOP_STREAM } from '../../dist/snapshot/format/address.js';
import { LEAF_TAG } from '../../dist/snapshot/format/entries.js';
import { encodeFooter, readFooter } from '../../dist/snapshot/format/footer.js';
import { utf8 } from '../support/model.js';
import { rewriteStreams } from './fuzz.js';
import { coded, collect, keyOf, openHistory, range, Recording, snapshotPath } from './support.js';

const put = (index, value = 'value') => ({ key: keyOf(index), value: utf8(value) });

/** Gives a snapshot another footer, and the next and last one the link to it. */
function relink(directory, sequence, changes) {
  for (const each of [sequence, sequence + 1]) {
    const path = snapshotPath(directory, each);
    const footer = withFile(path, readFooter);
    const { bytes } = encodeFooter({ ...footer, ...changes }, [footer]);
    writeFileSync(path, Buffer.concat([readFileSync(path).subarray(0, footer.bodyBytes), bytes]));
    changes = { predecessor: withFile(path, readFooter).id };
  }
}

/** Without replays, a tree is checked by a walk, as it is once compaction has dropped the versions before it. */
const checkByWalks = (directory) => check(directory, { threads: 1, maxRebuildWrites: 0 });

/** A snapshot for each list of blocks. */
async function storeOf(...stretches) {
  const recording = await Recording.open({ snapshotEvery: { versions: 100 } });
  for (const blocks of stretches) {
    for (const block of blocks) await recording.commit(block);
    await recording.state.snapshot();
  }
  await recording.state.close();
  expect(await checkByWalks(recording.directory)).toMatchObject({ versions: stretches.length });
  return recording.directory;
}

async function expectRefused(directory, version, problem) {
  const history = await openHistory(directory);
  await expect(collect(history.entries({ version }))).rejects.toEqual(coded('CORRUPT_FILE'));
  await expect(checkByWalks(directory)).rejects.toEqual(coded('CORRUPT_FILE', problem));
}

test('check reads a node that was written again with the hash that it had', async () => {
  const putAll = (first, last, value) => range(first, last).map((i) => put(i, value));
  const passing = putAll(2000, 2040, 'passing');
  const directory = await storeOf(
    [putAll(0, 1999, 'old')],
    [passing, passing.map(({ key }) => ({ key }))],
    [putAll(0, 1999, 'new')],
  );
  const path = snapshotPath(directory, 2);
  const { streams } = withFile(path, readFooter);
  rewriteStreams(path, ([, ...payloads]) => {
    const entries = payloads.findLast((bytes, i) => streams[i] < TOP_STREAM && bytes[0] !== LEAF_TAG);
    // The version, after the tag, the depth and the hash.
    entries[34]++;
  });
  relink(directory, 2, {});
  await expectRefused(directory, 3, 'is not the one that its hash stands for');
});

test('check reads the row of a leaf that was written again', async () => {
  const directory = await storeOf([[put(0)]], [[put(0)]], [[put(0)]]);
  // The second snapshot claims the first one's leaf, but its row has another value.
  rewriteStreams(snapshotPath(directory, 2), ([journal, leaf]) => {
    leaf[65] = 1;
    journal[journal.length - 1]++;
  });
  const [first, second] = [1, 2].map((sequence) => withFile(snapshotPath(directory, sequence), readFooter).commits[0]);
  relink(directory, 2, { commits: [{ ...second, root: first.root }] });
  await expectRefused(directory, 2, 'does not match its leaf');
});

test.for([1, 2, 3])(
  'check replays through several stretches, and finds a forged node in snapshot %i',
  async (sequence) => {
    const stretch = (value) => [0, 1].map((half) => range(0, 1499).map((i) => put(2 * i + half, value)));
    const deletes = range(0, 99).map((i) => ({ key: keyOf(i) }));
    const directory = await storeOf(stretch('a'), stretch('b'), [...stretch('c'), deletes], [[put(0)], [put(5000)]]);
    expect(await check(directory, { threads: 1 })).toMatchObject({ versions: 9, keys: 2902 });
    const path = snapshotPath(directory, sequence);
    const { streams } = withFile(path, readFooter);
    rewriteStreams(path, ([, ...payloads]) => {
      // A byte of the value hash of a leaf that is not the whole of its partition.
      payloads.find((bytes, i) => streams[i] < TOP_STREAM && bytes[0] === LEAF_TAG && bytes.length > 400)[40]++;
    });
    for (let each = sequence; each < 4; each++) relink(directory, each, {});
    await expect(check(directory, { threads: 1 })).rejects.toEqual(coded('CORRUPT_FILE', 'does not lead to the root'));
  },
);
