// Fills prebuilds/: for this machine always, and for linux-arm64 when the cross compiler is there.
import { spawnSync } from 'node:child_process';
import { cpSync, rmSync } from 'node:fs';
import { compilerEnvironment, PACKAGE_ROOT, run } from './addon.mjs';
import { fail, inPackage } from './checkout.mjs';

const CROSS_PREFIX = 'aarch64-linux-gnu-';

/**
 * @param {string} arch
 * @param {string[]} flags
 * @param {NodeJS.ProcessEnv} tools
 */
function prebuild(arch, flags = [], tools = {}) {
  // prebuildify empties build/, so it works on a copy and the checkout keeps its own addon.
  const stage = inPackage('target', `prebuild-${arch}`);
  rmSync(stage, { recursive: true, force: true });
  for (const name of ['package.json', 'binding.gyp', 'native']) {
    cpSync(inPackage(name), `${stage}/${name}`, { recursive: true });
  }
  const args = ['--napi', '--strip', '--target', process.versions.node, '--arch', arch, '--out', PACKAGE_ROOT];
  if (process.platform === 'linux') args.push('--tag-libc');
  const env = { ...compilerEnvironment(), npm_config_loglevel: 'silent', ...tools };
  const prebuildify = inPackage('node_modules/prebuildify/bin.js');
  const isBuilt = run(process.execPath, [prebuildify, ...args, ...flags], { cwd: stage, env });
  rmSync(stage, { recursive: true, force: true });
  if (!isBuilt) fail(`the prebuild for ${process.platform}-${arch} did not compile`);
}

prebuild(process.arch);

const isCrossHost = process.platform === 'linux' && process.arch !== 'arm64';
if (isCrossHost && spawnSync(`${CROSS_PREFIX}g++`, ['--version']).status === 0) {
  prebuild('arm64', ['--libc', 'glibc', '--strip-bin', `${CROSS_PREFIX}strip`], {
    CC: `${CROSS_PREFIX}gcc`,
    CXX: `${CROSS_PREFIX}g++`,
    AR: `${CROSS_PREFIX}ar`,
    LINK: `${CROSS_PREFIX}g++`,
  });
} else if (isCrossHost) {
  console.error(`aldbaran: no linux-arm64 prebuild was made, as ${CROSS_PREFIX}g++ is not installed`);
}
