// Compiles the native addon. Ships in the package, so it may use no development dependency.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const PACKAGE_ROOT = fileURLToPath(new URL('..', import.meta.url));

/**
 * Runs a tool in the package's root. Its output goes to stderr, as stdout belongs to the command that follows.
 * @param {string} command
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 * @returns {boolean} whether it succeeded
 */
export function run(command, args, options = {}) {
  const { status, error } = spawnSync(command, args, { cwd: PACKAGE_ROOT, stdio: ['ignore', 2, 2], ...options });
  if (error) console.error(`aldbaran: cannot run ${command}: ${error.message}`);
  return status === 0;
}

/**
 * Points node-gyp at the running Node's own headers, which saves a download. A configured nodedir wins.
 * @returns {NodeJS.ProcessEnv}
 */
function compilerEnvironment() {
  const prefix = dirname(dirname(process.execPath));
  const isConfigured = Boolean(process.env.npm_config_nodedir || process.env.npm_package_config_node_gyp_nodedir);
  const hasOwnHeaders = ['node_api.h', 'common.gypi'].every((name) => existsSync(join(prefix, 'include/node', name)));
  return { JOBS: 'max', ...process.env, ...(hasOwnHeaders && !isConfigured && { npm_config_nodedir: prefix }) };
}

/**
 * Runs a shell command that calls node-gyp, and shows its long output only if it fails.
 * @param {string} command
 * @param {string} cwd
 * @param {NodeJS.ProcessEnv} [tools]
 * @returns {boolean} whether it succeeded
 */
export function compile(command, cwd, tools = {}) {
  // Package managers put their node-gyp on the path of the scripts they run.
  const withNodeGyp = process.env.npm_lifecycle_event ? command : `npm exec -c "${command}"`;
  const env = { ...compilerEnvironment(), ...tools };
  const { status, stdout, stderr, error } = spawnSync(withNodeGyp, { cwd, env, shell: true, maxBuffer: Infinity });
  if (status !== 0) console.error(error?.message ?? `${stdout}${stderr}`);
  return status === 0;
}

/** @returns {boolean} whether build/Release now holds the addon */
export function compileAddon() {
  console.error('aldbaran: compiling the native addon');
  return compile('node-gyp rebuild', PACKAGE_ROOT);
}

/**
 * Tried in a child process, since a binary for another system may crash the one that loads it.
 * @returns {boolean}
 */
export function addonLoads() {
  return run(process.execPath, ['--input-type=commonjs', '-e', "require('node-gyp-build')('.')"], { stdio: 'ignore' });
}

export function explainFallback() {
  console.error(
    'aldbaran: the native addon did not compile, so the slower JS back end will run. ' +
      'Compiling needs Python 3, make and a C and C++ compiler; see docs/install.md.',
  );
}
