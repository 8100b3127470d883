// Commits stored rows to the live tree again, several commits at a time, as the writer first did.
import type { Commit } from '../../results.js';
import { JOURNAL_STREAM } from '../../snapshot/format/address.js';
import { RowBatch } from '../../snapshot/reader/row-batch.js';
import type { StoredCommit } from '../../snapshot/writer/resumption.js';
import { Sequencer, type Step } from '../sequencer.js';
import type { Tray } from '../staging/tray.js';
import type { Stager } from '../staging/stager.js';
import type { Recorder } from './recorder.js';

/** Beyond the commit that is being read, no more than this is in flight, or else a single commit. */
const MAX_COMMITS_IN_FLIGHT = 64;
const MAX_BYTES_IN_FLIGHT = 16 * 2 ** 20;

/** Nothing else may be under way. Each root is held against the recorded one. */
export async function replayCommits<Started>(
  recorder: Recorder,
  commits: readonly StoredCommit[],
  stager: Stager,
  stepOf: (trays: Tray[], stored: StoredCommit) => Step<Started, Commit>,
): Promise<void> {
  const { chain } = recorder.writer;
  const rows = new RowBatch(chain.pages);
  const sequencer = new Sequencer();
  const inFlight: { checked: Promise<void>; journalStart: number }[] = [];
  try {
    for (const stored of commits) {
      const { commit, sequence, journalStart } = stored;
      for (let from = journalStart; from < commit.journalEnd;) {
        from = chain.attempt(() =>
          chain.pages.walking(() => rows.fill(sequence, JOURNAL_STREAM, from, commit.journalEnd)),
        );
        stager.writeRows(rows.bytes.subarray(0, rows.byteLength), rows.count);
      }
      const checked = sequencer.run(stepOf(stager.seal(), stored)).then(({ root }) => recorder.checkRoot(commit, root));
      checked.catch(() => {});
      inFlight.push({ checked, journalStart });
      const isOver = (): boolean =>
        inFlight.length > MAX_COMMITS_IN_FLIGHT || commit.journalEnd - inFlight[0].journalStart > MAX_BYTES_IN_FLIGHT;
      while (inFlight.length > 1 && isOver()) await inFlight.shift()!.checked;
    }
    for (const { checked } of inFlight) await checked;
  } finally {
    await sequencer.idle;
  }
}
