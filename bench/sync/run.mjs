// Export, import and sync of a state, beside the writer that made it.
//   npm run bench:sync -- [--keys 4194304] [--jobs export,import,sync]
// The writer loads the keys and makes as many mixed writes, in blocks of 2^16 with a snapshot every 8, on two threads.
// Each job runs in a process of its own, so that its memory is its own.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, closeSync, mkdtempSync, openSync, readSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { buildRuns, cut } from '../../dist/bench/workload.js';
import { Hyades, importState, Pleiades } from '../../dist/index.js';
import { sync } from '../../dist/sync.js';

const BLOCK_WRITES = 2 ** 16;
const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

const { values: flags } = parseArgs({
  options: {
    keys: { type: 'string', default: '4194304' },
    jobs: { type: 'string', default: 'export,import,sync' },
    // Given to a job's process.
    scratch: { type: 'string' },
  },
});
if (!/^[1-9]\d*$/.test(flags.keys)) throw new Error(`--keys must be a positive integer, got "${flags.keys}"`);
const keyCount = Number(flags.keys);
const scratch = flags.scratch ?? mkdtempSync(join(tmpdir(), 'aldbaran-sync-'));
const [source, copy, chunkFile] = ['source', 'copy', 'chunks'].map((name) => join(scratch, name));

/**
 * @param {number} count
 * @param {() => Promise<unknown>} work
 */
async function rateOf(count, work) {
  const start = performance.now();
  await work();
  return (1000 * count) / (performance.now() - start);
}

async function newest() {
  return (await Hyades.open({ directory: source })).at();
}

function* chunksOnDisk() {
  const [file, length] = [openSync(chunkFile, 'r'), new Uint32Array(1)];
  while (readSync(file, length) > 0) {
    const chunk = new Uint8Array(length[0]);
    readSync(file, chunk);
    yield chunk;
  }
  closeSync(file);
}

/** @type {Record<string, () => Promise<number>>} */
const JOBS = {
  async write() {
    /** @type {import('../../dist/bench/workload.js').Workload} */
    const workload = {
      keys: keyCount,
      blockSize: BLOCK_WRITES,
      warmUpBlocks: 0,
      blocks: 0,
      distribution: 'uniform',
      values: 32,
    };
    const blocks = [0, keyCount].flatMap((first) => cut({ first, count: keyCount }, BLOCK_WRITES));
    const runs = blocks.map((span) => buildRuns(workload, span));
    const state = await Pleiades.open({ directory: source, threads: 2, snapshotEvery: { versions: 8 } });
    const rate = await rateOf(2 * keyCount, async () => {
      const commits = [];
      for (const block of runs) {
        for (const run of block) state.writePacked(run);
        commits.push(state.commit());
        await commits.at(-2);
      }
      await state.snapshot();
    });
    await state.close();
    return rate;
  },

  /** Into a file, from which `import` reads. */
  async export() {
    const [past, file] = [await newest(), openSync(chunkFile, 'w')];
    return rateOf(keyCount, async () => {
      for await (const chunk of past.chunks()) {
        appendFileSync(file, new Uint8Array(Uint32Array.of(chunk.length).buffer));
        appendFileSync(file, chunk);
      }
    });
  },

  async import() {
    const { version, root } = await newest();
    return rateOf(keyCount, () => importState(copy, { version, root, chunks: chunksOnDisk() }));
  },

  /** From one server with its default limits, on the same machine. */
  async sync() {
    const { version, root } = await newest();
    const server = spawn(process.execPath, [MAIN, 'serve', '--dir', source, '--port', '0']);
    try {
      const urls = [String(await once(server.stdout, 'data')).trim()];
      return await rateOf(keyCount, () => sync({ urls, directory: copy, version, root }));
    } finally {
      server.kill();
    }
  },
};

if (flags.scratch) {
  console.log(JSON.stringify({ rate: await JOBS[flags.jobs](), peakMiB: process.resourceUsage().maxRSS >> 10 }));
} else {
  try {
    const jobs = flags.jobs.split(',');
    const unknown = jobs.find((job) => !Object.hasOwn(JOBS, job));
    if (unknown !== undefined) throw new Error(`--jobs takes export, import and sync, got "${unknown}"`);
    let writerRate = 0;
    for (const job of new Set(['write', ...(jobs.includes('import') ? ['export'] : []), ...jobs])) {
      const script = [fileURLToPath(import.meta.url), '--keys', flags.keys, '--jobs', job, '--scratch', scratch];
      const { rate, peakMiB } = JSON.parse(execFileSync(process.execPath, script, { encoding: 'utf8' }));
      writerRate ||= rate;
      const share = `${(rate / writerRate).toFixed(2)} of the writer`;
      console.log(job.padEnd(7), `${Math.round(rate)} keys/s`.padStart(15), ` ${share} `, `${peakMiB} MiB`.padStart(8));
      rmSync(copy, { recursive: true, force: true });
    }
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
