import { execSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const FOLDER = fileURLToPath(new URL('.', import.meta.url));

/** @param {string} name */
const modifiedMs = (name) => statSync(FOLDER + name, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Installs the peers that come from npm, unless that was done since the lockfile changed. */
export function installPackages() {
  if (modifiedMs('node_modules/.package-lock.json') >= modifiedMs('package-lock.json')) return;
  execSync('npm ci --ignore-scripts --prefix .', { cwd: FOLDER, stdio: ['ignore', 2, 2] });
}
