// `blocks`, `backup`, `export` and `import`.
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { StateFileReader } from '../../dist/snapshot/import/state-file.js';
import { importState } from '../../dist/index.js';
import { openHistory, ox, puts, randomBlocks } from '../service/support.js';
import { utf8 } from '../support/model.js';
import { expectState, newPath } from '../sync/support.js';
import { aldbaran, MAIN, start } from '../cli/run.js';

const linesOf = (commits) => commits.map(({ version, root }) => `${version} ${ox(root)}\n`).join('');
const failed = (text) => ({ code: 1, stderr: expect.stringContaining(text) });

test('`commit` replays what `blocks` prints, and notices a cut or another root', async (context) => {
  const { directory, commit, commits } = await openHistory(context);
  await commit([], [{ key: utf8(''), value: utf8('') }], ...randomBlocks(1, [30, 0, 9]));
  const { stdout } = await aldbaran(['blocks', '-d', directory]);
  const replay = (text, ...flags) => aldbaran(['commit', '-', '--threads', 1, ...flags], text);
  const lines = stdout.trimEnd().split('\n');
  const [whole, cut, longer, other, meant] = await Promise.all([
    replay(stdout),
    replay(lines.slice(0, -1).join('\n')),
    replay(stdout + lines.at(-1)),
    replay(stdout, '--hash', 'sha256'),
    replay(stdout, '--hash', 'sha256', '--ignore', 'root'),
  ]);
  expect(whole).toEqual({ code: 0, stdout: linesOf(commits.slice(1)), stderr: '' });
  expect(cut).toMatchObject({ ...failed('version 5 is cut short'), stdout: linesOf(commits.slice(1, 5)) });
  expect(longer).toMatchObject(failed('more rows than its heading'));
  expect(other).toMatchObject({ ...failed('ROOT_MISMATCH'), stdout: linesOf([commits[1]]) });
  expect(meant).toMatchObject({ code: 0, stdout: expect.stringMatching(/^5 0x/m) });
});

test('a backup follows its store through a pipe, each block at once, until a rollback', async (context) => {
  const { directory, commit, commits, state } = await openHistory(context);
  await commit(puts(5, 'a'));
  const copy = newPath();
  expect(await aldbaran(['backup', copy, '-d', directory])).toMatchObject({ code: 0, stdout: linesOf([commits[1]]) });
  const source = start(MAIN, ['blocks', '-d', directory, '--from', 2, '--follow']);
  const sink = start(MAIN, ['commit', '-', '-d', copy, '--threads', 1]);
  onTestFinished(() => [source, sink].forEach(({ child }) => child.kill('SIGKILL')));
  source.child.stdout.pipe(sink.child.stdin);
  await commit(puts(2, 'b'), [], puts(7, 'c'));
  await expect.poll(() => sink.output.stdout, { timeout: 60_000 }).toBe(linesOf(commits.slice(2)));
  await state.rollback(2);
  expect(await source.ended).toMatchObject(failed('rolled back to version 2'));
  expect((await sink.ended).code).toBe(0);
});

test('`export` and `import` move a state by a file or a pipe, and nothing else gets in', async (context) => {
  const { directory, commit, commits, models } = await openHistory(context, {
    hash: 'sha256',
    snapshotEvery: 'manual',
  });
  await commit(puts(3, 'a'), puts(2, 'b'), puts(9, 'c'));
  const [file, byFile, byPipe] = [newPath(), newPath(), newPath()];
  const printed = { code: 0, stdout: linesOf([commits[2]]) };
  expect(await aldbaran(['export', file, '-d', directory, '--version', 2])).toMatchObject(printed);
  const bytes = readFileSync(file);
  const importing = (target, input, ...flags) =>
    aldbaran(['import', '-d', target, '--root', ox(commits[2].root), ...flags], input);
  const piped = start(MAIN, ['export', '-d', directory, '--version', 2]);
  piped.child.stdout.setEncoding('hex');
  const results = await Promise.all([
    importing(byFile, '', file),
    importing(byPipe, gzipSync(bytes), '--version', 2),
    importing(newPath(), bytes, '--version', 3),
    importing(newPath(), 'key,value\n'),
    aldbaran(['export', file, '-d', directory]),
    piped.ended,
  ]);
  expect(results).toMatchObject([
    printed,
    printed,
    failed('ROOT_MISMATCH'),
    failed('no state file'),
    { code: 2 },
    { code: 0, stdout: bytes.toString('hex'), stderr: printed.stdout },
  ]);
  for (const target of [byFile, byPipe]) await expectState(target, { ...commits[2], hash: 'sha256' }, models[2]);

  const target = newPath();
  const load = async (content) => {
    const reader = new StateFileReader(
      (async function* () {
        yield content;
      })(),
    );
    await importState(target, { ...(await reader.readLabel()), chunks: reader.chunks() });
  };
  for (let at = 0; at < bytes.length; at++) {
    for (const damaged of [bytes.subarray(0, at), Buffer.from(bytes.with(at, bytes[at] ^ 1))]) {
      await expect(load(damaged)).rejects.toMatchObject({
        code: expect.stringMatching(/^INVALID_(INPUT|PROOF)|^UNSUPPORTED_FORMAT/),
      });
    }
  }
});
