import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../support/scratch.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const blocksOf = (path, language) =>
  [...read(path).matchAll(new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``, 'g'))].map((match) => match[1]);

/** A project that has the package installed. */
function project() {
  const directory = scratchDirectory();
  mkdirSync(join(directory, 'node_modules/.bin'), { recursive: true });
  writeFileSync(join(directory, 'package.json'), '{}');
  symlinkSync(ROOT, join(directory, 'node_modules/aldbaran'), 'junction');
  symlinkSync(join(ROOT, 'node_modules/@ethereumjs'), join(directory, 'node_modules/@ethereumjs'), 'junction');
  return directory;
}

const EXAMPLES = [
  ...blocksOf('README.md', 'js'),
  blocksOf('docs/history.md', 'ts')[0],
  blocksOf('docs/guide.md', 'js').join('\n'),
  read('examples/evm-chain.mjs'),
  blocksOf('docs/level.md', 'js')[0],
];

test.for(EXAMPLES.map((code, i) => [i + 1, code]))('example %i prints what its comments say', ([, code]) => {
  const cwd = project();
  writeFileSync(join(cwd, 'example.mjs'), code);
  const promised = [...code.matchAll(/console\.log.* \/\/ (.*)/g)].map((match) => `${match[1]}\n`);
  expect(promised).not.toEqual([]);
  const env = { ...process.env, FORCE_COLOR: '0' };
  expect(execFileSync(process.execPath, ['example.mjs'], { cwd, env, encoding: 'utf8' })).toBe(promised.join(''));
});

test("the README's commands prove a key", (context) => {
  context.skip(process.platform === 'win32', 'they are written for a POSIX shell');
  const cwd = project();
  symlinkSync(join(ROOT, 'dist/cli/main.js'), join(cwd, 'node_modules/.bin/aldbaran'));
  const script = blocksOf('README.md', 'sh').find((block) => block.includes('npx aldbaran'));
  // An enclosing `npm exec` would pass its own command on to npx.
  const shell = Object.entries(process.env).filter(([name]) => !/^npm_config_(call|package)$/.test(name));
  // Offline, so that npx could never fetch a stranger's package of this name.
  const env = { ...Object.fromEntries(shell), npm_config_offline: 'true', npm_config_local_prefix: cwd };
  expect(execFileSync('sh', ['-ec', script], { cwd, env, encoding: 'utf8' })).toBe('present\talice\t10\n');
});

test('every link between pages leads to a page and a heading', () => {
  const pages = [
    'README.md',
    'CONTRIBUTING.md',
    ...readdirSync(join(ROOT, 'docs'))
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`),
  ];
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map((match) =>
      match[1]
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
      })
      .map(([link]) => `${page} ${link}`),
  );
  expect(broken).toEqual([]);
});

test('each error code is documented', () => {
  const codes = (text, pattern) => [...new Set(text.match(pattern))].sort();
  expect(codes(read('docs/errors.md'), /(?<=`)[A-Z_]{4,}(?=`)/g)).toEqual(
    codes(read('src/errors.ts'), /(?<=\| ')[A-Z_]+/g),
  );
});
