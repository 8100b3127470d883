import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { defineConfig, type TestProjectConfiguration } from 'vitest/config';

// The default leaves a core idle, which is half of a small machine. Tests start threads of their own, hence the cap.
const UNIT_WORKERS = Math.min(availableParallelism(), 8);

const testsIn = (folder: string): string => `${folder}/**/*.test.ts`;
const OTHER_TIERS = ['test/slow', 'test/system', 'test/torture'].map(testsIn);

/** The files that take their sizes from test/support/tier.ts. The slow tier runs them again, at full size. */
function scaledFiles(): string[] {
  const root = new URL('test/', import.meta.url);
  return readdirSync(root, { recursive: true, encoding: 'utf8' })
    .map((name) => name.replaceAll('\\', '/'))
    .filter((name) => name.endsWith('.test.ts') && readFileSync(new URL(name, root), 'utf8').includes('/tier.js'))
    .map((name) => `test/${name}`);
}

function project(name: string, include: string[], testTimeout: number, settings: object): TestProjectConfiguration {
  // Tests run the built package as Node loads it, worker threads included.
  const server = { deps: { external: [/\/dist\//] } };
  return { test: { name, include, testTimeout, hookTimeout: testTimeout, server, ...settings } };
}

// Projects with different worker counts must run one after the other.
const oneFileAtATime = (groupOrder: number): object => ({ maxWorkers: 1, sequence: { groupOrder } });

export default defineConfig({
  test: {
    projects: [
      project('unit', [testsIn('test')], 120_000, { exclude: OTHER_TIERS, maxWorkers: UNIT_WORKERS }),
      project('slow', [testsIn('test/slow'), ...scaledFiles()], 600_000, {
        env: { ALDBARAN_TIER: 'slow' },
        maxWorkers: UNIT_WORKERS,
      }),
      project('system', [testsIn('test/system')], 600_000, oneFileAtATime(1)),
      project('torture', [testsIn('test/torture')], 3_600_000, oneFileAtATime(2)),
    ],
  },
});
