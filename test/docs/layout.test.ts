import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from 'vitest';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

/** The folders under src/, as the table in docs/architecture.md lists them. */
const FOLDERS = read('docs/architecture.md')
  .match(/^\| `src\/[^|]+/gm)
  .flatMap((cell) => cell.match(/src\/[\w/]+\//g));
const SHARED = ['src/bytes.ts', 'src/errors.ts', 'src/results.ts'];

const files = readdirSync(new URL('../../src', import.meta.url), { recursive: true })
  .map((name) => `src/${name.replaceAll('\\', '/')}`)
  .filter((path) => path.endsWith('.ts'));

const rowOf = (path) => FOLDERS.findIndex((folder) => path.startsWith(folder));
const isAtTop = (path) => posix.dirname(path) === 'src';

function rankOf(path) {
  if (SHARED.includes(path)) return -1;
  // The package's entry points come after the library, and before the programs that use it.
  return isAtTop(path) ? FOLDERS.indexOf('src/terminal/') - 0.5 : rowOf(path);
}

function importsOf(path) {
  return [...read(path).matchAll(/(?:from |import[ (])'(\.[^']+)\.js'/g)].map(([, target]) =>
    posix.join(posix.dirname(path), `${target}.ts`),
  );
}

test('docs/architecture.md lists the folders that there are', () => {
  expect(files.filter((path) => !isAtTop(path) && rowOf(path) < 0)).toEqual([]);
  expect(FOLDERS.filter((folder) => !files.some((path) => path.startsWith(folder)))).toEqual([]);
});

test('a folder imports only those listed before it, and neither engine imports the other', () => {
  const imports = files.flatMap((path) => importsOf(path).map((target) => [path, target]));
  expect(imports).toContainEqual(['src/index.ts', 'src/errors.ts']);
  const isBetweenEngines = (path, target) => path.startsWith('src/hyades/') && target.startsWith('src/pleiades/');
  expect(imports.filter(([path, target]) => rankOf(target) > rankOf(path) || isBetweenEngines(path, target))).toEqual(
    [],
  );
});
