// The steps that bring a checkout up to date. Each does nothing when there is nothing to do.
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { compileAddon, PACKAGE_ROOT, run } from './addon.mjs';

/** @param {string[]} parts */
export const inPackage = (...parts) => join(PACKAGE_ROOT, ...parts);

/** @param {string} path */
const readJson = (path) =>
  existsSync(inPackage(path)) ? JSON.parse(readFileSync(inPackage(path), 'utf8')) : undefined;

/** @param {string} path */
const modifiedMs = (path) => statSync(inPackage(path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** @param {string} folder */
const listTree = (folder) =>
  existsSync(inPackage(folder))
    ? readdirSync(inPackage(folder), { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name))
    : [];

/**
 * @param {string} problem
 * @returns {never}
 */
export function fail(problem) {
  console.error(`aldbaran: ${problem}`);
  process.exit(1);
}

/** @returns {boolean} whether each direct dependency is there at its locked version */
export function dependenciesMatchLockfile() {
  const { packages } = readJson('package-lock.json');
  return Object.keys({ ...packages[''].dependencies, ...packages[''].devDependencies }).every(
    (name) => readJson(`node_modules/${name}/package.json`)?.version === packages[`node_modules/${name}`].version,
  );
}

export function installDependencies() {
  // The npm that started this script passes its flags down, so those that would misdirect the install are undone.
  const command = 'npm ci --ignore-scripts --include=dev --no-global --no-dry-run --prefix .';
  if (!run(command, [], { shell: true })) fail('the dependencies could not be installed');
}

export function compileTypeScript() {
  if (!run(process.execPath, [inPackage('node_modules/typescript/bin/tsc')])) fail('the TypeScript build failed');
  chmodSync(inPackage('dist/cli/main.js'), 0o755);
}

/** @returns {boolean} whether the addon is built from the present sources */
export function updateAddon() {
  if (!existsSync(inPackage('binding.gyp'))) return true;
  const sourcesMs = Math.max(...['binding.gyp', ...listTree('native')].map(modifiedMs));
  // The loader would fall back on an outdated prebuild, and `npm pack` would ship it.
  for (const path of listTree('prebuilds')) {
    if (path.endsWith('.node') && modifiedMs(path) < sourcesMs) rmSync(inPackage(path));
  }
  return modifiedMs('build/Release/aldbaran.node') >= sourcesMs || compileAddon();
}
