// Real NATS servers on loopback, which end with the test that started them.
import { spawn, spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { onTestFinished, vi } from 'vitest';
import { scratchDirectory } from '../support/scratch.js';

/** Debian installs the server outside an ordinary user's PATH. */
const env = { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` };

export function skipWithout(context, program, versionFlag = '--version') {
  context.skip(spawnSync(program, [versionFlag], { env }).status !== 0, `${program} is not installed`);
}

export const eventually = (check) => vi.waitFor(check, { timeout: 90_000, interval: 50 });

/** Below the ports that the kernel hands out, so that no connection takes it while its server is down. */
export async function freePort() {
  for (;;) {
    const port = randomInt(15_000, 30_000);
    const probe = createServer().listen(port, '127.0.0.1');
    try {
      await once(probe, 'listening');
      await once(probe.close(), 'close');
      return port;
    } catch (error) {
      if (error.code !== 'EADDRINUSE') throw error;
    }
  }
}

/** A child process whose output is collected. */
export function launch(program, args, extraEnv = {}) {
  const child = spawn(program, args, { env: { ...env, ...extraEnv } });
  const run = {
    stdout: '',
    stderr: '',
    stdin: child.stdin.on('error', () => {}),
    ended: once(child, 'close').then(([status]) => ({ status, stdout: run.stdout, stderr: run.stderr })),
    kill(signal = 'SIGKILL') {
      child.kill(signal);
      return run.ended;
    },
  };
  child.stdout.on('data', (text) => (run.stdout += text));
  child.stderr.on('data', (text) => (run.stderr += text));
  onTestFinished(async ({ task }) => {
    await run.kill();
    if (task.result?.state === 'fail') console.error(`${program} ${args.join(' ')}\n${run.stderr.slice(-3000)}`);
  });
  return run;
}

export const aldbaran = (args, extraEnv) => launch(process.execPath, ['dist/cli/main.js', ...args], extraEnv);

/** `settings` is text for the server's configuration file. */
export async function startServer(context, { name = 'solo', settings = '' } = {}) {
  skipWithout(context, 'nats-server');
  const [directory, port] = [scratchDirectory(), await freePort()];
  const file = join(directory, 'nats.conf');
  const store = JSON.stringify(directory);
  writeFileSync(
    file,
    `server_name: ${name}\nlisten: 127.0.0.1:${port}\njetstream { store_dir: ${store} }\n${settings}`,
  );
  let run;
  const server = {
    name,
    url: `nats://127.0.0.1:${port}`,
    kill: () => run.kill(),
    signal: (name) => void run.kill(name),
    async start() {
      run = launch('nats-server', ['--config', file]);
      await eventually(() => {
        if (!run.stderr.includes('Server is ready')) throw new Error(`nats-server has not started: ${run.stderr}`);
      });
    },
  };
  await server.start();
  return server;
}

export async function withConnection(servers, work) {
  const connection = await connect({ servers, reconnect: false, ignoreClusterUpdates: true });
  try {
    return await work(connection);
  } finally {
    await connection.close();
  }
}

export async function startCluster(context) {
  const ports = new Set();
  while (ports.size < 3) ports.add(await freePort());
  const routes = [...ports].map((port) => `"nats://127.0.0.1:${port}"`).join(', ');
  const servers = [];
  for (const port of ports) {
    const settings = `cluster { name: test, listen: 127.0.0.1:${port}, routes: [${routes}] }`;
    servers.push(await startServer(context, { name: `server-${port}`, settings }));
  }
  const urls = servers.map(({ url }) => url);
  const manage = (work) =>
    eventually(() =>
      withConnection(urls, async (connection) => work(await jetstreamManager(connection, { timeout: 1000 }))),
    );
  const leaderOf = (info) => servers.find(({ name }) => name === info.cluster.leader);
  /** Waits until all three servers hold the whole bucket, and returns the one that leads it. */
  const settle = (bucket) =>
    manage(async ({ streams }) => {
      const info = await streams.info(`OBJ_${bucket}`);
      const copies = info.cluster.replicas.filter(({ current, offline }) => current && !offline);
      if (!leaderOf(info) || copies.length !== 2) throw new Error(`not settled: ${JSON.stringify(info.cluster)}`);
      return leaderOf(info);
    });
  return { servers, urls, manage, settle };
}
