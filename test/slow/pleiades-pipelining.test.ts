// Whole processes, since an unhandled rejection ends one.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { resolveSuite } from '../../dist/commitment/suite.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { SnapshotWriter } from '../../dist/snapshot/writer/writer.js';
import { scratchDirectory } from '../support/scratch.js';

const manual = readFileSync(new URL('../../docs/api.md', import.meta.url), 'utf8');
const [, LOOP] = /```ts\n(let inFlight;[^`]*)```/.exec(manual);

function run(body, { limit = 'unlimited', options = {} } = {}) {
  const script = `
    import { randomBytes } from 'node:crypto';
    import { setTimeout as sleep } from 'node:timers/promises';
    import { Pleiades } from '${new URL('../../dist/index.js', import.meta.url)}';
    const state = await Pleiades.open(${JSON.stringify({ threads: 2, ...options })});
    const block = () => ({ keys: randomBytes(32 * 4000), keySize: 32, values: randomBytes(32 * 4000), valueSize: 32 });
    const blocks = (function* () { for (let i = 0; i < 2000; i++) yield block(); })();
    ${body}`;
  const command = `ulimit -f ${limit} && exec "$0" --input-type=module -e "$1"`;
  return spawnSync('bash', ['-c', command, process.execPath, script], { encoding: 'utf8' });
}

const caught = (body) => `try { ${body} } catch (error) { await sleep(20); console.log('caught', error.code); }`;

test.for([
  ['as it stands', LOOP],
  ['with a source that waits', LOOP.replace('state.writePacked', 'await sleep(5); state.writePacked')],
  [
    'over views',
    'let last; for (const b of blocks) { const v = state.view(); v.writePacked(b); const c = v.commit(); await last; last = c; }',
  ],
  [
    'with snapshots',
    'let last; for (const b of blocks) { state.writePacked(b); state.commit(); const s = state.snapshot(); await last; last = s; }',
  ],
])("the manual's loop %s reaches its catch when the disk fails", ([, loop], context) => {
  context.skip(process.platform === 'win32', 'it needs ulimit');
  const { status, stdout, stderr } = run(caught(loop), { limit: 100, options: { directory: scratchDirectory() } });
  expect({ status, stdout }, stderr).toEqual({
    status: 0,
    stdout: expect.stringMatching(/^caught (DISK_FULL|IO_ERROR)/),
  });
  expect(stderr).not.toMatch(/ALDBARAN_UNAWAITED/);
});

test.for([
  ['state.commit({ version: 1 })', 'INVALID_VERSION'],
  ['state.rollback(7)', 'UNKNOWN_VERSION'],
  ['state.snapshot()', 'NO_DIRECTORY'],
])('%s may be awaited late, and warns if it never is', ([call, code]) => {
  const late = run(caught(`await state.commit(); const late = ${call}; await sleep(20); await late;`));
  expect(late).toMatchObject({ status: 0, stdout: `caught ${code}\n` });
  expect(late.stderr).not.toMatch(/ALDBARAN_UNAWAITED/);
  expect(run(`await state.commit(); ${call};`).stderr).toMatch(/ALDBARAN_UNAWAITED.*nobody has awaited/);
});

test('two snapshots that fail out of order give one error', async () => {
  const files = { ...systemFiles, create: () => Promise.reject(new Error('no room')) };
  const directory = scratchDirectory();
  await (await SnapshotWriter.open(directory, resolveSuite())).close();
  const writer = await SnapshotWriter.open(directory, resolveSuite(), { files });
  const drafts = [writer.draft(0, 0), writer.draft(1, 0)];
  const errors = [];
  for (const draft of drafts.toReversed()) {
    draft.writeStreams([]).catch(() => {});
    await draft.done.catch((error) => errors.push(error));
  }
  await writer.close();
  expect(errors[0].message).toMatch(/snapshot 2 .*no room/);
  expect(errors[1]).toBe(errors[0]);
});
