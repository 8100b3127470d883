// What a container would give: another network namespace, and a small disk of its own.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import { scratchDirectory } from './scratch.js';

export const OTHER_NETWORK = ['unshare', '-Urn'];
const LIBRARY = new URL('../../dist/index.js', import.meta.url).href;

export function skipWithoutNamespaces(context) {
  const { status } = spawnSync('unshare', ['-Urnm', 'mount', '-t', 'tmpfs', 'none', scratchDirectory()]);
  context.skip(status !== 0, 'this system gives no namespaces through unshare');
}

/** A tmpfs, which a process in another mount namespace holds until the test ends. */
export async function smallDisk(context, bytes) {
  skipWithoutNamespaces(context);
  const point = scratchDirectory();
  const script = `mount -t tmpfs -o size=${bytes} none "$0" && echo && exec cat`;
  const holder = spawn('unshare', ['-Urm', 'sh', '-c', script, point], { stdio: ['pipe', 'pipe', 'inherit'] });
  onTestFinished(() => void holder.stdin.end());
  await once(holder.stdout, 'data');
  const root = `/proc/${holder.pid}/root${point}`;
  const free = () => statfsSync(root).bavail * statfsSync(root).bsize;
  return {
    directory: join(root, 'store'),
    free,
    /** Fills the disk up to this much, or empties the filler. */
    leave(freeBytes) {
      writeFileSync(join(root, 'filler'), '');
      if (freeBytes < free()) writeFileSync(join(root, 'filler'), Buffer.alloc(free() - freeBytes));
    },
  };
}

/**
 * The library in a process of its own. `run(code)` evaluates an expression there, with `lib`, `directory` and
 * `state` in scope, and resolves to `{ value }` or to the error's `{ code, message }`.
 */
export function remoteLibrary(directory, { prefix = [], env = {}, library = LIBRARY } = {}) {
  const script = `(async () => {
    const [lib, directory] = [await import(process.argv[1]), process.argv[2]];
    let state;
    for await (const line of require('node:readline').createInterface({ input: process.stdin })) {
      const answer = await eval('(async () => (' + line + '))()').then(
        (value) => ({ value }),
        ({ code, message }) => ({ code, message }),
      );
      console.log(JSON.stringify(answer));
    }
  })()`;
  const [program, ...args] = [...prefix, process.execPath, '-e', script, library, directory];
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'], env: { ...process.env, ...env } });
  const ended = once(child, 'exit');
  const answers = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const kill = () => (child.kill('SIGKILL'), ended);
  onTestFinished(kill);
  const run = async (code) => {
    child.stdin.write(`${code}\n`);
    return JSON.parse((await answers.next()).value);
  };
  const open = (options = {}) =>
    run(
      `(state = await lib.Pleiades.open({ directory, threads: 1, ...${JSON.stringify(options)} })).latest?.version ?? 0`,
    );
  return { run, open, kill };
}
