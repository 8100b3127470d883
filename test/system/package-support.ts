// What a user does with the package, in directories outside the checkout.
import { execFile, execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, expect } from 'vitest';

export const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const CHANGES = join(CHECKOUT, 'test/fixtures/edge-cases.jsonl');
const ROOTS = readFileSync(join(CHECKOUT, 'test/fixtures/edge-cases.roots'), 'utf8');

// The space finds commands that forget to quote a path.
const workspace = mkdtempSync(join(tmpdir(), 'aldbaran package-'));
afterAll(() => rmSync(workspace, { recursive: true, force: true }));

export const newDirectory = (name) => mkdtempSync(join(workspace, `${name}-`));

// A shell's environment, without what the npm that runs these tests has added.
const PATH_FOLDERS = process.env.PATH.split(delimiter).filter((folder) => !folder.includes('node_modules'));
const INHERITED = /^(npm_(lifecycle|package|command|config_(local_prefix|nodedir))|VITEST|ALDBARAN_|NODE_ENV)/;
const ENVIRONMENT = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !INHERITED.test(name))),
  PATH: PATH_FOLDERS.join(delimiter),
  NO_COLOR: '1',
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  // node-gyp reads this in place of downloading headers, so an attempt to download them fails.
  npm_package_config_node_gyp_tarball: join(workspace, 'no-headers.tar.gz'),
};

// Two packages have a `tsc`, and either may get the link.
export const tool = (name) => join(CHECKOUT, 'node_modules', name === 'tsc' ? 'typescript/bin' : '.bin', name);
export const findProgram = (name) => PATH_FOLDERS.map((folder) => join(folder, name)).find(existsSync);

export const WITHOUT_COMPILER = { PATH: newDirectory('bin') };
for (const name of ['node', 'npm', 'sh']) symlinkSync(findProgram(name), join(WITHOUT_COMPILER.PATH, name));

/** Rejects, with all the output, unless the command succeeds. */
export function run(cwd, [command, ...args], environment = {}) {
  return new Promise((resolve, reject) => {
    const options = { cwd, env: { ...ENVIRONMENT, ...environment }, maxBuffer: Infinity };
    execFile(command, args, options, (error, stdout, stderr) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve({ stdout, stderr }),
    );
  });
}

/** What a clone would hold if the work tree were committed. */
export function copyOfCheckout() {
  const copy = newDirectory('clone');
  const list = ['ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  for (const path of execFileSync('git', list, { cwd: CHECKOUT, encoding: 'utf8' }).split('\0')) {
    if (path && existsSync(join(CHECKOUT, path))) cpSync(join(CHECKOUT, path), join(copy, path));
  }
  return copy;
}

export function writeFiles(directory, files) {
  mkdirSync(directory, { recursive: true });
  for (const [name, content] of Object.entries(files)) {
    writeFileSync(join(directory, name), typeof content === 'string' ? content : JSON.stringify(content));
  }
}

/** Makes a project that depends on `source`. */
export async function install(source, { flags = [], environment = {}, manifest = {} } = {}) {
  const project = newDirectory('project');
  writeFiles(project, { 'package.json': { private: true, ...manifest } });
  const output = await run(project, ['npm', 'install', '--foreground-scripts', ...flags, source], environment);
  return { project, installed: join(project, 'node_modules/aldbaran'), ...output };
}

export const aldbaran = (project, ...args) =>
  run(project, [join(project, 'node_modules/.bin/aldbaran'), ...args], WITHOUT_COMPILER);

/** Returns what the command wrote to stderr. */
export async function expectRightRoots(project, ...flags) {
  const { stdout, stderr } = await aldbaran(project, 'commit', CHANGES, ...flags);
  expect(stdout).toBe(ROOTS);
  return stderr;
}

export function expectNativeDemo(stdout) {
  expect(stdout).toMatch(/^ +native +(avx512|avx2|neon|portable) /m);
  expect(stdout).toContain('Both back ends give the same root');
  expect(stdout).toMatch(/verified +inclusion[^]*verified +exclusion/);
}
