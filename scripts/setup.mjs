// Brings a checkout up to date: dependencies, the TypeScript build and the addon.
import { existsSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { explainFallback } from './addon.mjs';
import {
  compileTypeScript,
  dependenciesMatchLockfile,
  fail,
  inPackage,
  installDependencies,
  updateAddon,
} from './checkout.mjs';

const { values: flags } = parseArgs({ options: { 'require-addon': { type: 'boolean' } } });

// During `npm install`, what the package manager has just laid out is left alone.
const isInstalling = process.env.npm_lifecycle_event === 'prepare';
const hasDependencies = isInstalling ? existsSync(inPackage('node_modules/typescript')) : dependenciesMatchLockfile();
if (!hasDependencies) installDependencies();

compileTypeScript();

if (!updateAddon()) {
  if (flags['require-addon']) fail('the native addon did not compile');
  explainFallback();
}
