// Brings a checkout up to date: dependencies, the TypeScript build and the addon.
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** @param {string} command */
const run = (command) => execSync(command, { stdio: ['ignore', 2, 2] });
/** @param {string} path */
const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) run('npm ci --ignore-scripts');
run('npm exec -- tsc');
if (existsSync('binding.gyp')) {
  const sources = ['binding.gyp', ...readdirSync('native').map((name) => join('native', name))];
  if (sources.some((path) => modified(path) > modified('build/Release/aldbaran.node'))) {
    run(`npm exec -c "node-gyp rebuild --silent --nodedir=${dirname(dirname(process.execPath))}"`);
  }
}
