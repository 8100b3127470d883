// The tarball of `npm pack`, made in a copy of the checkout with nothing installed.
import { existsSync, lstatSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { describeHosts } from './package-hosts.js';
import {
  aldbaran,
  CHECKOUT,
  copyOfCheckout,
  expectNativeDemo,
  expectRightRoots,
  findProgram,
  install,
  newDirectory,
  run,
  tool,
  WITHOUT_COMPILER,
  writeFiles,
} from './package-support.js';

const IS_LINUX = process.platform === 'linux';
const IS_GLIBC = IS_LINUX && 'glibcVersionRuntime' in process.report.getReport().header;
const LIBC_TAG = IS_LINUX ? (IS_GLIBC ? '.glibc' : '.musl') : '';
const HOST_PREBUILD = `prebuilds/${process.platform}-${process.arch}/aldbaran${LIBC_TAG}.node`;
const ARM_PREBUILD = 'prebuilds/linux-arm64/aldbaran.glibc.node';
const IMPORTED_PACKAGE = /(?:^(?:import|export) .*from |\bimport\()['"](?!node:|\.)((?:@[\w-]+\/)?[\w.-]+)/gm;
const ENTRY_POINTS = {
  aldbaran: 'Pleiades',
  'aldbaran/verify': 'verifyInclusion',
  'aldbaran/client': 'LightClient',
  'aldbaran/server': 'serve',
  'aldbaran/replica': 'follow',
  'aldbaran/sync': 'sync',
  'aldbaran/ics23': 'proveIcs23',
};

let tarball, packedFiles, project, installed;

beforeAll(async () => {
  const copy = copyOfCheckout();
  writeFiles(join(copy, 'dist'), { 'left-over.js': '' });
  const [{ filename, files }] = Object.values(JSON.parse((await run(copy, ['npm', 'pack', '--json'])).stdout));
  tarball = join(copy, filename);
  packedFiles = files.map(({ path }) => path);
  ({ project, installed } = await install(tarball, { flags: ['--ignore-scripts'], environment: WITHOUT_COMPILER }));
});

describe('the tarball', () => {
  test('holds the code, its types and a prebuild for this machine, and nothing left over', () => {
    expect(packedFiles).toEqual(
      expect.arrayContaining([
        'dist/index.js',
        'dist/index.d.ts',
        'LICENSE',
        'contracts/AldbaranProof.sol',
        HOST_PREBUILD,
      ]),
    );
    expect(packedFiles.filter((path) => /^(src|test|build|target)\/|left-over|tsbuildinfo/.test(path))).toEqual([]);
  });

  test('holds a linux-arm64 prebuild', async ({ skip }) => {
    skip(!findProgram('aarch64-linux-gnu-g++'), 'aarch64-linux-gnu-g++ is not installed');
    const { stdout } = await run(installed, ['readelf', '--wide', '--file-header', '--dyn-syms', ARM_PREBUILD]);
    expect(stdout).toMatch(/Machine: +AArch64/);
    expect(stdout).toContain('napi_register_module_v1');
  });

  test('has prebuilds that need no newer system libraries than Node 20 does', async ({ skip }) => {
    skip(!IS_GLIBC, 'this is not Linux with glibc');
    const newestAllowed = { GLIBC: '2.28', GLIBCXX: '3.4.25', CXXABI: '1.3.11' };
    for (const path of packedFiles.filter((name) => name.endsWith('.node'))) {
      const { stdout } = await run(installed, ['readelf', '--version-info', path]);
      const needs = [...stdout.matchAll(/Name: (GLIBC|GLIBCXX|CXXABI)_([\d.]+)/g)];
      const tooNew = needs.filter(
        ([, library, version]) => version.localeCompare(newestAllowed[library], 'en', { numeric: true }) > 0,
      );
      expect(needs.length, path).toBeGreaterThan(0);
      expect(tooNew.map(([need]) => `${path} ${need}`)).toEqual([]);
    }
  });

  test('passes publint', async () => {
    expect((await run(project, [tool('publint'), 'run', '--strict', tarball])).stdout).toContain('All good');
  });

  test('passes @arethetypeswrong/cli', async () => {
    const { stdout } = await run(CHECKOUT, [tool('attw'), tarball]);
    for (const name of Object.keys(ENTRY_POINTS)) expect(stdout).toContain(`"${name}"`);
  });
});

describe('installed with --ignore-scripts and no compiler', () => {
  test('the demo runs on the native back end', async () => {
    const { stdout, stderr } = await aldbaran(project, 'demo');
    expectNativeDemo(stdout);
    expect(stderr).toBe('');
    expect(existsSync(join(installed, 'build'))).toBe(false);
  });

  test('its files and those of its dependencies hold at most 25 MiB', () => {
    const paths = readdirSync(join(project, 'node_modules'), { recursive: true });
    const bytes = paths.reduce((sum, path) => sum + lstatSync(join(project, 'node_modules', path)).size, 0);
    console.log(`installed: ${(bytes / 2 ** 20).toFixed(1)} MiB`);
    expect(bytes).toBeLessThanOrEqual(25 * 2 ** 20);
  });

  test('the benchmark draws its charts, without ECharts installed', async () => {
    expect(existsSync(join(project, 'node_modules/echarts'))).toBe(false);
    await aldbaran(project, ...'bench prefetch --keys 2^8 --block 64 --blocks 3 --threads 1 --out charts'.split(' '));
    expect(readFileSync(join(project, 'charts/prefetch.svg'), 'utf8')).toMatch(/^<svg [^]*>updates a second</);
    expect(packedFiles).toContain('dist/bench/echarts.LICENSE.txt');
  });

  test('the code imports no package that is not installed or an optional peer', () => {
    const { dependencies, peerDependencies } = JSON.parse(readFileSync(join(installed, 'package.json'), 'utf8'));
    const imported = packedFiles
      .filter((path) => /^dist\/.*\.js$/.test(path))
      .flatMap((path) => [...readFileSync(join(installed, path), 'utf8').matchAll(IMPORTED_PACKAGE)])
      .map(([, name]) => name);
    expect(imported).toContain('fastify');
    expect(imported.filter((name) => !(name in { ...dependencies, ...peerDependencies }))).toEqual([]);
  });

  test.for(['require', 'await import'])('%s loads each entry point, without the optional NATS client', async (load) => {
    expect(existsSync(join(project, 'node_modules/@nats-io'))).toBe(false);
    const lines = Object.entries(ENTRY_POINTS).map(([path, name]) => `console.log((${load}('${path}')).${name}.name);`);
    const file = load === 'require' ? 'load.cjs' : 'load.mjs';
    writeFiles(project, { [file]: lines.join('\n') });
    const { stdout } = await run(project, ['node', file]);
    expect(stdout.trim().split('\n')).toEqual(Object.values(ENTRY_POINTS));
  });

  test.for(['mts', 'cts'])('a strict TypeScript consumer (.%s) compiles and runs', async (extension) => {
    const source = `
      import { Pleiades, type Commit } from 'aldbaran';
      import { verifyInclusion } from 'aldbaran/verify';
      export type { LightClient } from 'aldbaran/client';
      export type { FollowOptions } from 'aldbaran/replica';
      export type { ServeOptions } from 'aldbaran/server';

      // @ts-expect-error The types are real ones, so this is refused.
      export const misuse = () => Pleiades.open({ backend: 'gpu' });

      void Pleiades.open({ backend: 'native', threads: 2 }).then(async (state) => {
        const [key, value] = [Uint8Array.of(1), Uint8Array.of(2)];
        state.put(key, value);
        const { root }: Commit = await state.commit();
        console.log(verifyInclusion(root, key, value, (await state.prove(key)).proof));
        await state.close();
      });`;
    const typeRoots = [join(CHECKOUT, 'node_modules/@types')];
    const compilerOptions = { strict: true, module: 'nodenext', target: 'es2023', types: ['node'], typeRoots };
    const file = `consumer.${extension}`;
    writeFiles(project, { [file]: source, 'tsconfig.json': { compilerOptions, files: [file] } });
    await run(project, [tool('tsc')]);
    expect((await run(project, ['node', file.replace(/ts$/, 'js')])).stdout).toBe('true\n');
  });
});

describeHosts(() => ({ tarball, project }));

describe('installed with scripts', () => {
  const manifest = (source) => ({ allowScripts: { [`file:${source}`]: true } });
  const installWithScripts = (source, environment) => install(source, { environment, manifest: manifest(source) });

  async function repack(changePrebuild) {
    const directory = newDirectory('repack');
    await run(directory, ['tar', '-xzf', tarball]);
    changePrebuild(join(directory, 'package', HOST_PREBUILD));
    await run(directory, ['tar', '-czf', 'changed.tgz', 'package']);
    return join(directory, 'changed.tgz');
  }

  const tagForOtherLibc = (path) => renameSync(path, path.replace(/[^/]+$/, `a.${IS_GLIBC ? 'musl' : 'abi1'}.node`));
  const damage = (path) => writeFileSync(path, 'not a library');

  test('a prebuild that fits is used, and nothing is compiled', async () => {
    const user = await installWithScripts(tarball);
    expect(user.stdout).toContain('node scripts/install.mjs');
    expect(readdirSync(user.installed)).not.toContain('build');
    expect(await expectRightRoots(user.project, '--backend', 'native')).toBe('');
  });

  test('where no prebuild fits, the addon is compiled', async () => {
    const user = await installWithScripts(await repack(tagForOtherLibc));
    expect(await expectRightRoots(user.project, '--backend', 'native')).toBe('');
  });

  test.for([
    ['no prebuild fits', tagForOtherLibc],
    ['the prebuild does not load', damage],
  ])('where %s and compiling fails, the JS back end runs with one warning', async ([, changePrebuild]) => {
    const user = await installWithScripts(await repack(changePrebuild), WITHOUT_COMPILER);
    expect(user.stderr).toContain('the native addon did not compile');
    const stderr = await expectRightRoots(user.project, '--threads', '2');
    expect(stderr.match(/Warning: .*/g)).toEqual([expect.stringContaining('slower JS back end')]);
    expect(await expectRightRoots(user.project, '--backend', 'js')).toBe('');
  });
});
