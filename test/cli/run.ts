import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { hex, Model, utf8 } from '../support/model.js';

export const inRepository = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
export const MAIN = inRepository('dist/cli/main.js');

/** Starts a script; `ended` resolves to its exit code and all that it printed. */
export function start(script, args, env = {}) {
  const child = spawn(process.execPath, [script, ...args.map(String)], { env: { ...process.env, ...env } });
  const output = { stdout: '', stderr: '' };
  child.stdin.on('error', () => {});
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  return { child, output, ended: once(child, 'close').then(([code]) => ({ code, ...output })) };
}

export function aldbaran(args, input: string | Uint8Array = '') {
  const { child, ended } = start(MAIN, args);
  child.stdin.end(input);
  return ended;
}

export const jsonLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
export const hex0x = (bytes) => (bytes ? `0x${hex(bytes)}` : null);

export const textWrites = (entries) =>
  Object.entries(entries).map(([key, value]) => ({ key: utf8(key), value: value === null ? undefined : utf8(value) }));

/** `blocks` are [version, writes]. Gives their change file, and the model's lines and states for it. */
export function chainOf(blocks, hash = 'blake2s') {
  const model = new Model(hash);
  const states = new Map(blocks.map(([version, writes]) => [version, model.commit(version, writes).clone()]));
  const rowsOf = ([version, writes]) =>
    writes.map(({ key, value }) => `${JSON.stringify({ version, key: hex0x(key), value: hex0x(value) })}\n`).join('');
  const rootAt = (version) => hex0x(states.get(version).root());
  return {
    states,
    rootAt,
    files: blocks.map(rowsOf),
    lines: blocks.map(([version]) => `${version} ${rootAt(version)}\n`),
  };
}
