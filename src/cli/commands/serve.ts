import { once } from 'node:events';
import type { Command } from 'commander';
import {
  DEFAULT_GRACE_MS,
  DEFAULT_HOST,
  DEFAULT_PORT,
  DEFAULT_WORKERS,
  LIMIT_RULES,
  MAX_PORT,
  MAX_WORKERS,
  type Limits,
} from '../../service/http/limits.js';
import { interruptible } from '../interrupt.js';
import { directoryOption, integerParser, jsonOption, listParser } from '../options.js';
import { note, printResult } from '../../terminal/output.js';

interface ServeFlags extends Limits {
  dir: string;
  host: string;
  port: number;
  workers: number;
  graceMs: number;
  cacheBytes?: number;
  cors?: string[];
  trustProxy?: string[];
  logRequests?: boolean;
  json?: boolean;
}

async function serveStore({ dir, json, logRequests, ...flags }: ServeFlags): Promise<void> {
  const { host, port, workers, graceMs, cacheBytes, cors, trustProxy, ...limits } = flags;
  const [{ serve }, { collectDefaultMetrics, Registry }] = await Promise.all([
    import('../../server.js'),
    import('prom-client'),
  ]);
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });
  const logger = logRequests ? { level: 'info', stream: process.stderr } : undefined;
  const options = { host, port, workers, graceMs, cacheBytes, cors, trustProxy, limits, registry, logger };
  const server = await serve({ directory: dir, ...options });
  await interruptible('Finishing the requests under way', async (signal) => {
    printResult({ json }, { url: server.url }, server.url);
    note(`Serving ${dir}; the routes are described at ${server.url}/openapi.json`);
    await once(signal, 'abort');
    await server.close();
  });
  // A signal is how a server is meant to end.
  process.exitCode = 0;
}

export function addServeCommand(program: Command): void {
  const command = program
    .command('serve')
    .summary('serve values and proofs over HTTP')
    .description('Serves a directory, read-only, and follows whatever writes to it. Prints its URL once it listens.')
    .addOption(directoryOption())
    .option('--host <address>', 'the address to listen on', DEFAULT_HOST)
    .option('--port <port>', 'the port; 0 takes any free one', integerParser(0, MAX_PORT), DEFAULT_PORT)
    .option('--cors <origins>', "origins whose pages may read it, or '*'", listParser(String))
    .option('--trust-proxy <addresses>', 'proxies whose X-Forwarded-For names the client', listParser(String))
    .option('--workers <n>', 'threads for heavy queries', integerParser(0, MAX_WORKERS), DEFAULT_WORKERS)
    .option('--cache-bytes <n>', 'cache for each thread (default: 128 MiB)', integerParser(0))
    .option('--grace-ms <n>', 'how long a shutdown waits for requests', integerParser(0), DEFAULT_GRACE_MS)
    .option('--log-requests', 'log each request to stderr')
    .addOption(jsonOption())
    .action(serveStore);
  command.optionsGroup('Limits:');
  for (const [name, { meaning, preset, min, max }] of LIMIT_RULES) {
    const flag = name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
    command.option(`--${flag} <n>`, meaning, integerParser(min, max), preset);
  }
}
