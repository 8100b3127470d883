// Starts writers and kills them.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const HANG_MS = 60_000;

/** Node 20 runs no TypeScript. The package itself stays out of the bundle. */
export async function buildWriter(folder) {
  const outfile = join(folder, 'writer.mjs');
  const external = ({ path }) => ({ path: new URL(path, import.meta.url).href, external: true });
  await build({
    entryPoints: [fileURLToPath(new URL('writer.ts', import.meta.url))],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    plugins: [{ name: 'dist', setup: (bundler) => bundler.onResolve({ filter: /^\.\.\/\.\.\/dist\// }, external) }],
  });
  return outfile;
}

/** It loads the package and then waits for its job, so it can start while the last kill is audited. */
export class WriterProcess {
  #child;
  #closed;
  #stderr;

  constructor(script) {
    // Loading certificates, which the writer has no use for, would take most of its start.
    const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
    this.#child = spawn(process.execPath, [script], { env, stdio: ['pipe', 'ignore', 'pipe', 'pipe'] });
    this.#closed = once(this.#child, 'close');
    this.#stderr = text(this.#child.stderr);
  }

  /** Resolves to its reports once it is dead. */
  async runUntilKilled(job) {
    const reports = [];
    let isAimed = false;
    let reportedAt = performance.now();
    let timer = setTimeout(() => this.kill(), HANG_MS);
    createInterface(this.#child.stdio[3]).on('line', (line) => {
      reports.push(JSON.parse(line));
      reportedAt = performance.now();
      if (reports.at(-1).type !== 'aim') return;
      isAimed = true;
      clearTimeout(timer);
      timer = setTimeout(() => this.kill(), job.aim.delayMs ?? 0);
    });
    this.#child.stdin.end(JSON.stringify(job));
    const [, signal] = await this.#closed;
    clearTimeout(timer);
    assert.equal(signal, 'SIGKILL', `the writer ended by itself: ${await this.#stderr}`);
    const silentMs = Math.round(performance.now() - reportedAt);
    assert(isAimed, `the writer missed its aim, silent for ${silentMs} ms after ${JSON.stringify(reports.slice(-12))}`);
    return reports;
  }

  kill() {
    this.#child.kill('SIGKILL');
    this.#child.stdio[3].resume();
    return this.#closed;
  }
}
