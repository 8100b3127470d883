// A NATS server with JetStream, on loopback.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { delimiter } from 'node:path';

/**
 * @param {string} storeDirectory
 * @returns {Promise<{ url: string, stop(): Promise<unknown> }>}
 */
export function startServer(storeDirectory) {
  // Debian installs the server outside an ordinary user's PATH.
  const env = { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` };
  const args = ['--addr', '127.0.0.1', '--port', '-1', '--jetstream', '--store_dir', storeDirectory];
  const server = spawn('nats-server', args, { env, stdio: ['ignore', 'ignore', 'pipe'] });
  return new Promise((resolve, reject) => {
    let log = '';
    server.on('error', (cause) => reject(new Error('This benchmark needs nats-server on the PATH', { cause })));
    server.on('exit', () => reject(new Error(`nats-server has ended:\n${log}`)));
    server.stderr.on('data', (text) => {
      log += text;
      const address = /client connections on (\S+)/.exec(log)?.[1];
      if (!address || !log.includes('Server is ready')) return;
      resolve({ url: `nats://${address}`, stop: async () => server.kill() && once(server, 'exit') });
    });
  });
}
