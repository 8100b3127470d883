import { defineConfig, type TestProjectConfiguration } from 'vitest/config';

function project(name: string, include: string, testTimeout: number, exclude: string[] = []): TestProjectConfiguration {
  // Tests run the built package as Node loads it, worker threads included.
  const server = { deps: { external: [/\/dist\//] } };
  return { test: { name, include: [include], exclude, testTimeout, hookTimeout: testTimeout, server } };
}

export default defineConfig({
  test: {
    projects: [
      project('unit', 'test/**/*.test.ts', 120_000, ['test/system/**', 'test/torture/**']),
      project('system', 'test/system/**/*.test.ts', 600_000),
      project('torture', 'test/torture/**/*.test.ts', 3_600_000),
    ],
  },
});
