import { execFile, spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import { expect } from 'vitest';
import { writeRow } from '../../dist/snapshot/format/rows.js';
import { hex, Model, seededRandom, SUITES, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';

const run = promisify(execFile);
const NATIVE = fileURLToPath(new URL('../../native', import.meta.url));
const WARNINGS = ['-std=c11', '-Wall', '-Wextra', '-Wpedantic', '-Wshadow', '-Werror'];

export const isInstalled = (tool) => spawnSync(tool, ['--version']).status === 0;

export async function compileDriver(compiler, flags, main = 'driver.c') {
  const binary = join(scratchDirectory(), 'driver');
  const sources = readdirSync(NATIVE, { recursive: true })
    .filter((name) => name.endsWith('.c'))
    .map((name) => join(NATIVE, name));
  await run(compiler, [
    ...WARNINGS,
    ...flags,
    '-I',
    NATIVE,
    ...sources,
    fileURLToPath(new URL(main, import.meta.url)),
    '-o',
    binary,
  ]);
  return binary;
}

/** Runs driver.c and checks all it prints against the model. Returns the kernels that ran. */
export async function expectDriverToAgree(command, args) {
  const random = seededRandom(9);
  const blocks = [200, 5000, 0, 1, 33, 3000].map((count) =>
    Array.from({ length: count }, () => {
      const n = random(6000);
      return {
        key: utf8(`${n}`.repeat(n % 30)),
        value: random(5) ? random.bytes(random(8) ? random(66) : random(300)) : undefined,
      };
    }),
  );
  const rows = blocks.map((writes) => {
    const bytes = new Uint8Array(writes.length * 450);
    return bytes.subarray(
      0,
      writes.reduce((offset, { key, value }) => writeRow(bytes, offset, key, value), 0),
    );
  });
  const running = run(command, args);
  running.child.stdin.end(
    Buffer.concat(
      rows.flatMap((bytes, i) => [new Uint8Array(Uint32Array.of(blocks[i].length, bytes.length).buffer), bytes]),
    ),
  );
  const { stdout, stderr } = await running;
  expect(stderr).toBe('');

  const expected = { crc32: [String(crc32(rows[1], 7))] };
  for (const hash of SUITES) {
    const model = new Model(hash);
    expected[hash] = blocks.map((writes, i) => hex(model.commit(i + 1, writes).root()));
  }
  return stdout
    .trim()
    .split('\n')
    .map((line) => {
      const words = line.split(' ');
      const name = words.splice(0, words[0] === 'crc32' ? 1 : 2);
      expect(words, name.join(' ')).toEqual(expected[name[0]]);
      return name.join(' ');
    });
}
