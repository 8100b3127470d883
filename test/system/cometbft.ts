// Real CometBFT nodes on loopback, each with the example chain as its application.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFailed } from 'vitest';
import { scratchDirectory } from '../support/scratch.js';
import { eventually, freePort, launch, skipWithout } from './nats.js';

const MODULE = fileURLToPath(new URL('cometbft', import.meta.url));
export const inExample = (name) => fileURLToPath(new URL(`../../examples/cometbft/${name}`, import.meta.url));

/** The first build takes minutes. Later ones come from Go's own cache, which is outside the checkout. */
export function buildCometBft(context) {
  skipWithout(context, 'go', 'version');
  const program = join(scratchDirectory(), 'cometbft');
  execFileSync('go', ['build', '-buildvcs=false', '-o', program, 'github.com/cometbft/cometbft/cmd/cometbft'], {
    cwd: MODULE,
  });
  return program;
}

export async function newNode(program) {
  const home = scratchDirectory();
  const [abciPort, rpcPort, p2pPort] = [await freePort(), await freePort(), await freePort()];
  const run = (...args) => execFileSync(program, [...args, '--home', home], { encoding: 'utf8' }).trim();
  const inConfig = (name) => join(home, 'config', name);
  run('init');
  const node = {
    home,
    url: `http://127.0.0.1:${rpcPort}`,
    peer: `${run('show-node-id')}@127.0.0.1:${p2pPort}`,
    validator: Buffer.from(JSON.parse(run('show-validator')).value, 'base64'),
    application: undefined,
    consensus: undefined,

    get genesis() {
      return JSON.parse(readFileSync(inConfig('genesis.json'), 'utf8'));
    },
    set genesis(genesis) {
      writeFileSync(inConfig('genesis.json'), JSON.stringify(genesis));
    },

    /** `settings` are for the sections of config.toml. */
    async start(settings = {}) {
      const sections = {
        rpc: { laddr: `tcp://127.0.0.1:${rpcPort}`, timeout_broadcast_tx_commit: '60s' },
        p2p: {
          laddr: `tcp://127.0.0.1:${p2pPort}`,
          pex: false,
          flush_throttle_timeout: '10ms',
          allow_duplicate_ip: true,
          ...settings.p2p,
        },
        // A node that is behind catches up only if votes travel faster than blocks are made.
        consensus: { timeout_commit: '400ms', peer_gossip_sleep_duration: '10ms', ...settings.consensus },
        statesync: { ...settings.statesync },
      };
      const lines = Object.entries(sections).flatMap(([section, values]) => [
        `[${section}]`,
        ...Object.entries(values).map(([name, value]) => `${name} = ${JSON.stringify(value)}`),
      ]);
      writeFileSync(inConfig('config.toml'), [`proxy_app = "tcp://127.0.0.1:${abciPort}"`, ...lines].join('\n'));
      const flags = ['--home', home, '--port', `${abciPort}`, '--snapshot-interval', '5'];
      node.application = launch(process.execPath, [inExample('main.mjs'), ...flags]);
      await eventually(() => expect(node.application.stdout, node.application.stderr).toContain('listening'));
      const consensus = (node.consensus = launch(program, ['start', '--home', home]));
      onTestFailed(() => console.error(consensus.stdout.slice(-6000)));
      await eventually(() => node.call('health'));
    },

    async call(method, params = {}) {
      const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params });
      const { result, error } = await (await fetch(node.url, { method: 'POST', body })).json();
      if (error) throw new Error(`${method}: ${error.data}`);
      return result;
    },

    height: async () => Number((await node.call('status')).sync_info.latest_block_height),
    reaches: (height) => eventually(async () => expect(await node.height()).toBeGreaterThanOrEqual(height)),

    /** The root after that height, as the validators signed it in the next header. */
    async signedRoot(height) {
      await node.reaches(height + 1);
      return Buffer.from((await node.call('header', { height: `${height + 1}` })).header.app_hash, 'hex');
    },

    async query(path, data, height = 0) {
      const params = { path, data: data.toString('hex'), height: `${height}`, prove: true };
      const { response } = await node.call('abci_query', params);
      const bytes = (text) => (text ? Buffer.from(text, 'base64') : undefined);
      const [op] = response.proofOps?.ops ?? [];
      return {
        ...response,
        height: Number(response.height),
        value: bytes(response.value),
        key: bytes(op?.key),
        proof: bytes(op?.data),
      };
    },
  };
  return node;
}
