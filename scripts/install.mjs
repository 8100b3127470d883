// The package's install step. It never fails: without the addon, the JS back end runs.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { compileAddon, explainFallback, PACKAGE_ROOT, run } from './addon.mjs';

/**
 * Tried in a child process, since a binary for another system may crash the one that loads it.
 * @returns {boolean}
 */
function addonLoads() {
  return run(process.execPath, ['--input-type=commonjs', '-e', "require('node-gyp-build')('.')"], { stdio: 'ignore' });
}

// In a checkout, the prepare step follows and builds everything.
const isCheckout = existsSync(join(PACKAGE_ROOT, 'scripts/setup.mjs'));
const wantsSourceBuild = process.env.npm_config_build_from_source === 'true';
if (!isCheckout && (wantsSourceBuild || !addonLoads()) && !compileAddon() && !addonLoads()) explainFallback();
