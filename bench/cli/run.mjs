// Times `aldbaran commit` on the same rows in each form of change file: npm run bench:cli [-- ROWS]
import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const ROWS_PER_VERSION = 10_000;
const rowCount = Number(process.argv[2] ?? 1_000_000);

const rows = Array.from({ length: rowCount }, (_, i) => ({
  version: 1 + Math.floor(i / ROWS_PER_VERSION),
  key: `0x${hash('sha256', `key ${i}`)}`,
  value: `0x${hash('sha256', `value ${i}`)}`,
}));
const csv = `version,key,value\n${rows.map((row) => `${row.version},${row.key},${row.value}\n`).join('')}`;
const scratch = mkdtempSync(join(tmpdir(), 'aldbaran-bench-'));
const [file, directory] = [join(scratch, 'changes'), join(scratch, 'store')];

/**
 * @param {string} label
 * @param {string[]} flags
 * @returns {string} the roots
 */
function time(label, ...flags) {
  const startMs = performance.now();
  const roots = execFileSync(process.execPath, [MAIN, 'commit', file, ...flags], { encoding: 'utf8', stdio: 'pipe' });
  const rate = rowCount / (performance.now() - startMs);
  console.log(`${label.padEnd(28)} ${rate.toFixed(0).padStart(6)}K rows a second`);
  return roots;
}

try {
  const results = new Set();
  for (const [label, content] of Object.entries({
    'JSON Lines': () => rows.map((row) => `${JSON.stringify(row)}\n`).join(''),
    'JSON array, pretty': () => JSON.stringify(rows, null, 2),
    'CSV, gzipped': () => gzipSync(csv, { level: 1 }),
    CSV: () => csv,
  })) {
    writeFileSync(file, content());
    results.add(time(label));
  }
  results.add(time('CSV, --dir', '--dir', directory));
  time('CSV, --skip-committed', '--dir', directory, '--skip-committed');
  if (results.size !== 1) throw new Error('the forms gave different roots');
} finally {
  rmSync(scratch, { recursive: true });
}
