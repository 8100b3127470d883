import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { LightClient } from '../../dist/client.js';
import { aldbaran, MAIN, start } from '../cli/run.js';
import { openHistory, puts } from './support.js';

test('`aldbaran serve` listens on loopback, writes nothing, and ends cleanly on a signal', async (context) => {
  context.skip(process.platform === 'win32', 'Windows cannot send a process SIGTERM');
  const { directory, commit, commits, state } = await openHistory(context);
  await commit(puts(50, 'a'));
  await state.close();
  const files = readdirSync(directory, { recursive: true });
  const { child, ended } = start(MAIN, [
    'serve',
    '--dir',
    directory,
    '--port',
    0,
    '--max-range-leaves',
    40,
    '--cors',
    '*',
  ]);
  onTestFinished(() => void child.kill('SIGKILL'));
  const [line] = await Promise.race([once(child.stdout, 'data'), ended.then(({ stderr }) => [stderr])]);
  expect(line).toMatch(/^http:\/\/127\.0\.0\.1:\d+\n$/);
  const url = line.trim();
  expect((await new LightClient({ url }).range(commits[1])).entries).toHaveLength(40);
  const metrics = await fetch(`${url}/metrics`);
  expect(metrics.headers.get('access-control-allow-origin')).toBe('*');
  expect(await metrics.text()).toContain('process_resident_memory_bytes');

  const second = await aldbaran(['serve', '--dir', directory, '--port', new URL(url).port]);
  expect(second).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error: .*address already in use.*\n$/) });
  child.kill('SIGTERM');
  expect(await ended).toMatchObject({ code: 0, stdout: line });
  expect(readdirSync(directory, { recursive: true })).toEqual(files);
});
