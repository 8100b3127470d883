import { availableParallelism } from 'node:os';
import { defineConfig, type TestProjectConfiguration } from 'vitest/config';

// The default leaves a core idle, which is half of a small machine. Tests start threads of their own, hence the cap.
const UNIT_WORKERS = Math.min(availableParallelism(), 8);

function project(name: string, folder: string, testTimeout: number, settings: object): TestProjectConfiguration {
  // Tests run the built package as Node loads it, worker threads included.
  const server = { deps: { external: [/\/dist\//] } };
  const include = [`${folder}/**/*.test.ts`];
  return { test: { name, include, testTimeout, hookTimeout: testTimeout, server, ...settings } };
}

// Projects with different worker counts must run one after the other.
const oneFileAtATime = (groupOrder: number): object => ({ maxWorkers: 1, sequence: { groupOrder } });

export default defineConfig({
  test: {
    projects: [
      project('unit', 'test', 120_000, { exclude: ['test/system/**', 'test/torture/**'], maxWorkers: UNIT_WORKERS }),
      project('system', 'test/system', 600_000, oneFileAtATime(1)),
      project('torture', 'test/torture', 3_600_000, oneFileAtATime(2)),
    ],
  },
});
