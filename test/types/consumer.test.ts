// Compiles programs against the built declarations, as a project that has installed the package would.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../support/scratch.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const program = (name) => readFileSync(new URL(`programs/${name}.mts`, import.meta.url), 'utf8');

function expectCompiles(compiler, source, options) {
  const cwd = scratchDirectory();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/aldbaran'), 'junction');
  writeFileSync(join(cwd, 'main.mts'), source);
  const compilerOptions = { strict: true, noEmit: true, module: 'node16', target: 'es2022', types: [], ...options };
  writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['main.mts'] }));
  const tsc = join(ROOT, 'node_modules', compiler, 'bin/tsc');
  const { status, stdout, stderr } = spawnSync(process.execPath, [tsc], { cwd, encoding: 'utf8' });
  expect({ status, output: stdout + stderr }).toEqual({ status: 0, output: '' });
}

test.for(['anywhere', 'using'])('%s.mts compiles without @types/node, declarations included', (name) => {
  expectCompiles('typescript', program(name), { declaration: true });
});

test('the oldest TypeScript takes the same program, under skipLibCheck', () => {
  expectCompiles('typescript-oldest', program('anywhere'), { skipLibCheck: true });
});

test('the verifiers need no skipLibCheck there', () => {
  expectCompiles('typescript-oldest', "export * from 'aldbaran/verify';", { lib: ['es2022'] });
});

test('a Level database has the types of its keys and values', () => {
  expectCompiles('typescript', program('level'), { skipLibCheck: true, lib: ['esnext'] });
});
