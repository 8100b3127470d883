// Brings a checkout up to date: dependencies, the TypeScript build and the addon.
import { existsSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { addonLoads, compileAddon, explainFallback } from './addon.mjs';
import {
  bundleCharts,
  compileTypeScript,
  dependenciesMatchLockfile,
  fail,
  inPackage,
  installDependencies,
  prebuild,
  removeOutdatedAddons,
} from './checkout.mjs';

const { values: flags } = parseArgs({ options: { 'require-addon': { type: 'boolean' } } });

// During `npm install`, what the package manager has just laid out is left alone.
const isInstalling = process.env.npm_lifecycle_event === 'prepare';
const hasDependencies = isInstalling ? existsSync(inPackage('node_modules/typescript')) : dependenciesMatchLockfile();
if (!hasDependencies) installDependencies();

compileTypeScript();
// This step also comes before each `npm pack`, and each install from a git URL.
if (isInstalling) await bundleCharts();

removeOutdatedAddons();
// An install from a git URL keeps prebuilds/ but not build/, and may not be allowed to run the install step after this.
const makeAddon = isInstalling ? prebuild : compileAddon;
if (!addonLoads() && !makeAddon()) {
  if (flags['require-addon']) fail('the native addon did not compile');
  explainFallback();
}
