// What each entry point costs those who import it.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { inRepository } from '../cli/run.js';
import { bundleForBrowser } from './bundle.js';

const TOOLING =
  /\/dist\/(cli|bench|service|server|client|replica|sync|adapters|ics23|ethereumjs|level)\b|\/node_modules\/(@?fastify|@nats-io|@ethereumjs|abstract-level|prom-client|commander|echarts|csv-parse|cli-progress)\//;

/** Every script that V8 has compiled once `code` has run, ES modules and CommonJS alike. */
async function scriptsLoadedBy(code) {
  const program = `
    import { Session } from 'node:inspector';
    ${code};
    const session = new Session();
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => params.url.startsWith('node:') || console.log(params.url));
    session.post('Debugger.enable');`;
  const options = { cwd: inRepository('') };
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '--eval', program], options);
  return stdout.split('\n');
}

test('the verifier bundles to at most 18 kB gzipped', async () => {
  const bundle = await bundleForBrowser('verify');
  expect(bundle).toContain('applyWitness');
  expect(gzipSync(bundle).length).toBeLessThanOrEqual(18_000);
});

test('the light client bundles with nothing from Node', async () => {
  const bundle = await bundleForBrowser('client');
  expect(bundle).toContain('LightClient');
  expect(bundle).not.toMatch(/\bprocess\.|\brequire\(|node:[a-z]+["']/);
});

test('importing aldbaran loads no command line, server, benchmark or NATS code', async () => {
  const [library, server] = await Promise.all([
    scriptsLoadedBy(`await import('aldbaran')`),
    scriptsLoadedBy(`await import('aldbaran/server')`),
  ]);
  expect(library.some((url) => url.endsWith('/dist/pleiades/pleiades.js'))).toBe(true);
  expect(library.filter((url) => TOOLING.test(url))).toEqual([]);
  // The same probe does see such code where it is loaded.
  expect(server.some((url) => TOOLING.test(url) && url.includes('/node_modules/fastify/'))).toBe(true);
});
