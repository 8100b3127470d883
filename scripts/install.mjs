// The package's install step. It never fails: without the addon, the JS back end runs.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { addonLoads, compileAddon, explainFallback, PACKAGE_ROOT } from './addon.mjs';

// In a checkout, the prepare step follows and builds everything.
const isCheckout = existsSync(join(PACKAGE_ROOT, 'scripts/setup.mjs'));
const wantsSourceBuild = process.env.npm_config_build_from_source === 'true';
if (!isCheckout && (wantsSourceBuild || !addonLoads()) && !compileAddon() && !addonLoads()) explainFallback();
