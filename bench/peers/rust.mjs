// Builds and runs the peers that are Rust programs. Each is a crate in a folder of its name.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { AldbaranError } from '../../dist/errors.js';

/** @typedef {Required<import('../../dist/index.js').PackedWrites>} Writes */

/** @param {string} name */
const crateOf = (name) => fileURLToPath(new URL(`${name}/`, import.meta.url));

/** @param {string} name */
export function buildCrate(name) {
  if (spawnSync('cargo', ['--version']).error) {
    throw new AldbaranError('UNSUPPORTED', `the ${name} peer needs a Rust toolchain, and cargo is not on the PATH`);
  }
  const flags = ['--release', '--locked', '--target-dir', 'target'];
  execFileSync('cargo', ['build', ...flags], { cwd: crateOf(name), stdio: ['ignore', 2, 2] });
}

/**
 * A block is a little-endian u32 count, then that many rows: a key, a value, and a byte that is 1 for a delete.
 * @param {Iterable<Writes>} blocks
 */
function* encodeBlocks(blocks) {
  for (const { keys, keySize, values, valueSize, deletes } of blocks) {
    const block = Buffer.alloc(4 + deletes.length * (keySize + valueSize + 1));
    for (let row = 0, offset = block.writeUInt32LE(deletes.length); row < deletes.length; row++) {
      block.set(keys.subarray(row * keySize, (row + 1) * keySize), offset);
      block.set(values.subarray(row * valueSize, (row + 1) * valueSize), offset + keySize);
      offset = block.writeUInt8(deletes[row], offset + keySize + valueSize);
    }
    yield block;
  }
}

/**
 * Passes the settings as `name=value` and the blocks on stdin, and resolves to the JSON that the program prints.
 * @param {string} name
 * @param {Record<string, string | number | boolean>} settings
 * @param {Iterable<Writes>} blocks
 * @param {AbortSignal} signal
 */
export async function runCrate(name, settings, blocks, signal) {
  const child = spawn(
    `${crateOf(name)}target/release/${name}-peer`,
    Object.entries(settings).map(([setting, value]) => `${setting}=${value}`),
    { stdio: ['pipe', 'pipe', 'inherit'], signal },
  );
  // If the program fails, its own message and exit code say more than the broken pipe.
  const sent = pipeline(encodeBlocks(blocks), child.stdin).catch(() => {});
  const [output, [exitCode, killedBy]] = await Promise.all([text(child.stdout), once(child, 'close'), sent]);
  if (exitCode !== 0) throw new AldbaranError('WORKER_FAILED', `the ${name} peer ended with ${killedBy ?? exitCode}`);
  return JSON.parse(output);
}
