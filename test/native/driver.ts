import { execFile, spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import { afterAll, expect } from 'vitest';
import { writeRow } from '../../dist/snapshot/format/rows.js';
import { hex, Model, seededRandom, SUITES, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';

const run = promisify(execFile);
const NATIVE = fileURLToPath(new URL('../../native', import.meta.url));
const WARNINGS = ['-std=c11', '-Wall', '-Wextra', '-Wpedantic', '-Wshadow', '-Werror'];

export const isInstalled = (tool) => spawnSync(tool, ['--version']).status === 0;

const cores = new Map();

afterAll(() => cores.forEach(({ directory }) => rmSync(directory, { recursive: true, force: true })));

/** The core's object files. Drivers with the same flags share them, as compiling takes longer than running. */
async function compileCore(compiler, flags) {
  const name = [compiler, ...flags].join(' ');
  if (!cores.has(name)) {
    const directory = mkdtempSync(join(tmpdir(), 'aldbaran-'));
    const sources = readdirSync(NATIVE, { recursive: true })
      .filter((source) => source.endsWith('.c'))
      .map((source) => join(NATIVE, source));
    const compiled = run(compiler, [...WARNINGS, ...flags, '-c', ...sources], { cwd: directory });
    cores.set(name, { directory, compiled });
  }
  const { directory, compiled } = cores.get(name);
  await compiled;
  return readdirSync(directory).map((object) => join(directory, object));
}

export async function compileDriver(compiler, flags, main = 'driver.c', linkerFlags = []) {
  const binary = join(scratchDirectory(), 'driver');
  const inputs = [fileURLToPath(new URL(main, import.meta.url)), ...(await compileCore(compiler, flags))];
  await run(compiler, [...WARNINGS, ...flags, ...linkerFlags, '-I', NATIVE, ...inputs, '-o', binary]);
  return binary;
}

/** For a driver that checks itself. */
export async function expectNoFault(binary, ...args) {
  const { stdout, stderr } = await run(binary, args);
  expect({ stdout, stderr }).toEqual({ stdout: 'no fault\n', stderr: '' });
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
