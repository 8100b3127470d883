// The steps that bring a checkout up to date. Each does nothing when there is nothing to do.
import { chmodSync, cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { compile, PACKAGE_ROOT, run } from './addon.mjs';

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
  console.error('aldbaran: installing dependencies');
  // The npm that started this script passes its flags down, so those that would misdirect the install are undone.
  const command = 'npm ci --ignore-scripts --include=dev --no-global --no-dry-run --prefix . --loglevel error';
  if (!run(command, [], { shell: true })) fail('the dependencies could not be installed');
}

export function compileTypeScript() {
  if (!run(process.execPath, [inPackage('node_modules/typescript/bin/tsc')])) fail('the TypeScript build failed');
  chmodSync(inPackage('dist/cli/main.js'), 0o755);
}

const CHART_LICENCES = [
  'echarts/NOTICE',
  'echarts/LICENSE',
  'echarts/licenses/LICENSE-d3',
  'zrender/LICENSE',
  'tslib/LICENSE.txt',
];

/** Makes the built charts stand without ECharts, which is no dependency of the package. */
export async function bundleCharts() {
  const { build } = await import('esbuild');
  const notices = CHART_LICENCES.map((path) => `${path}\n\n${readFileSync(inPackage('node_modules', path), 'utf8')}`);
  writeFileSync(inPackage('dist/bench/echarts.LICENSE.txt'), notices.join('\n\n'));
  await build({
    entryPoints: [inPackage('src/bench/echarts.ts')],
    outfile: inPackage('dist/bench/echarts.js'),
    bundle: true,
    minify: true,
    format: 'esm',
    banner: { js: '// Holds parts of Apache ECharts; see echarts.LICENSE.txt.' },
  });
}

/** The loader would use them, and `npm pack` would ship the prebuilds. */
export function removeOutdatedAddons() {
  const sourcesMs = Math.max(...['binding.gyp', ...listTree('native')].map(modifiedMs));
  for (const path of [...listTree('prebuilds'), 'build/Release/aldbaran.node']) {
    if (path.endsWith('.node') && modifiedMs(path) < sourcesMs) rmSync(inPackage(path), { force: true });
  }
}

/**
 * @param {string} arch
 * @param {NodeJS.ProcessEnv} [tools]
 * @returns {boolean} whether prebuilds/ now holds the addon for it
 */
export function prebuild(arch = process.arch, tools = {}) {
  console.error(`aldbaran: compiling the native addon for ${process.platform}-${arch}`);
  // prebuildify empties build/, so it works on a copy and the checkout keeps its own addon.
  const stage = inPackage('target', `prebuild-${arch}`);
  rmSync(stage, { recursive: true, force: true });
  for (const name of ['package.json', 'binding.gyp', 'native']) {
    cpSync(inPackage(name), join(stage, name), { recursive: true });
  }
  const flags = `--napi --strip --target ${process.versions.node} --arch ${arch} --out ../..`;
  const libcTag = process.platform === 'linux' ? '--tag-libc' : '';
  const isBuilt = compile(`node ../../node_modules/prebuildify/bin.js ${flags} ${libcTag}`, stage, tools);
  rmSync(stage, { recursive: true, force: true });
  return isBuilt;
}
