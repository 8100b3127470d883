// Finds the package's own files. A bundler moves this code among an app's files, where a relative path means one of those.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { AldbaranError } from '../errors.js';

const OWN_PATH = 'dist/runtime/installation.js';
const BUNDLED =
  'aldbaran was bundled, so it cannot find its threads and its addon; ' +
  'mark the package as external (esbuild: --external:aldbaran) and install it beside the bundle';

function findRoot(): string | undefined {
  try {
    // In a CommonJS bundle there is no such URL, and this throws.
    const self = fileURLToPath(import.meta.url);
    const root = join(self, '../../..');
    if (self !== join(root, OWN_PATH)) return undefined;
    // An alias or a fork may rename the package, so its manifest is known by what it offers.
    const { bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')) as { bin?: Record<string, string> };
    return bin?.aldbaran === undefined ? undefined : root;
  } catch {
    return undefined;
  }
}

const root = findRoot();

/** False in a bundle, which has neither threads nor the addon. */
export const IS_INSTALLED = root !== undefined;

/** The path of a file of the package, or of its root. In a bundle it throws UNSUPPORTED, with the remedy. */
export function installedPath(...parts: string[]): string {
  if (root === undefined) throw new AldbaranError('UNSUPPORTED', BUNDLED);
  return join(root, ...parts);
}
