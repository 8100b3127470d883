// The package from its repository: as a fresh clone, and as a git dependency.
import { existsSync, readFileSync, rmSync, statSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import {
  aldbaran,
  CHECKOUT,
  copyOfCheckout,
  expectNativeDemo,
  install,
  run,
  WITHOUT_COMPILER,
} from './package-support.js';

async function gitUrl() {
  const copy = copyOfCheckout();
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', '-c', 'commit.gpgsign=false'];
  await run(copy, ['git', 'init']);
  await run(copy, ['git', 'add', '.']);
  await run(copy, ['git', ...author, 'commit', '--message', 'Copy the work tree']);
  return `git+${pathToFileURL(copy)}`;
}

test("a fresh clone sets itself up, against Node's own headers", async ({ skip }) => {
  const nodePrefix = dirname(dirname(process.execPath));
  skip(!existsSync(join(nodePrefix, 'include/node/node_api.h')), 'this Node came without its headers');
  const clone = copyOfCheckout();
  const addon = join(clone, 'build/Release/aldbaran.node');

  // The empty flag hides a nodedir in the user's configuration.
  expectNativeDemo((await run(clone, ['npm', 'start', '--nodedir='])).stdout);
  expect(readFileSync(join(clone, 'build/config.gypi'), 'utf8')).toContain(`"nodedir": "${nodePrefix}"`);

  const builtMs = statSync(addon).mtimeMs;
  for (const name of ['node_modules', 'dist']) rmSync(join(clone, name), { recursive: true });
  const { stdout } = await run(clone, ['npm', 'test', '--', 'test/proof/vectors.test.ts']);
  expect(stdout).toMatch(/Test Files +1 passed/);
  expect(statSync(addon).mtimeMs).toBe(builtMs);

  // An addon older than its sources is never run, even where no new one can be compiled.
  utimesSync(join(clone, 'native/tree/state.c'), new Date(), new Date());
  await expect(run(clone, ['npm', 'run', 'build'], WITHOUT_COMPILER)).rejects.toThrow('addon did not compile');
  const fallback = await run(clone, ['npm', 'start'], WITHOUT_COMPILER);
  expect(fallback.stdout).toMatch(/native back end is not available[^]*verified +exclusion/);
});

test.for(['allowed', 'denied'])('a git install runs natively with its install script %s', async (policy, { skip }) => {
  const isAllowed = policy === 'allowed';
  const setting = await run(CHECKOUT, ['npm', 'config', 'get', 'strict-allow-scripts']);
  skip(!isAllowed && setting.stdout.trim() === 'undefined', 'this npm has no allowScripts');
  const url = await gitUrl();
  const { project, installed, stdout } = await install(url, { manifest: { allowScripts: { [url]: isAllowed } } });
  expect(stdout.includes('node scripts/install.mjs')).toBe(isAllowed);
  expect(existsSync(join(installed, 'build'))).toBe(false);
  expectNativeDemo((await aldbaran(project, 'demo')).stdout);
});
