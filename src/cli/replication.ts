// What publish and follow share: how to reach NATS, and how to report.
import { readFile } from 'node:fs/promises';
import { Option, type Command } from 'commander';
import { typeError } from '../errors.js';
import type { NatsOptions, ReplicaEvent, ReplicaOptions, ReplicaResult } from '../replica.js';
import { asUnixText } from './input/text.js';
import { interruptible } from './interrupt.js';
import { integerParser, jsonOption, listParser } from './options.js';
import { formatBytes, note, printResult, warn } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';
import { commitText, type StoreOptions } from './store.js';

export interface ReplicationFlags extends StoreOptions {
  server: string[];
  bucket?: string;
  once?: boolean;
  timeout?: number;
  giveUp?: number;
  user?: string;
  creds?: string;
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
}

const EXIT_GRACE_MS = 1000;
const EVENT_WORDS = {
  advanced: '',
  rolledBack: 'rolled back to ',
  compacted: 'compacted up to ',
  verified: 'verified ',
};

export function addReplicationOptions(command: Command): Command {
  const servers = new Option(
    '-s, --server <urls>',
    'NATS servers, as nats://host:port or tls://host:port, with commas',
  );
  const seconds = (min: number): ((text: string) => number) => integerParser(min, 1_000_000);
  return command
    .addOption(servers.argParser(listParser(String)).makeOptionMandatory())
    .option('--bucket <name>', 'the object store (default: aldbaran)')
    .option('--once', 'exit once there is nothing left to copy')
    .option('--timeout <seconds>', 'for one request to NATS (default: 5)', seconds(1))
    .option(
      '--give-up <seconds>',
      'fail after so long without progress (default: 30 with --once, else never)',
      seconds(0),
    )
    .addOption(new Option('--user <name>', 'the NATS user').env('NATS_USER'))
    .option('--creds <file>', 'a NATS credentials file')
    .option('--tls-ca <file>', "the authority that signed the servers' certificates; insists on TLS")
    .option('--tls-cert <file>', "this client's certificate")
    .option('--tls-key <file>', 'its private key')
    .addOption(jsonOption())
    .addHelpText('after', '\nA password is read from NATS_PASSWORD and a token from NATS_TOKEN, out of sight of `ps`.');
}

async function natsOptions(flags: ReplicationFlags): Promise<NatsOptions> {
  const { NATS_PASSWORD: pass, NATS_TOKEN: token } = process.env;
  if (!flags.tlsCert !== !flags.tlsKey) throw typeError('--tls-cert and --tls-key go together');
  const [creds, ca, cert, key] = await Promise.all(
    [flags.creds, flags.tlsCa, flags.tlsCert, flags.tlsKey].map((path) =>
      path === undefined ? path : readFile(path).then(asUnixText),
    ),
  );
  const { loadNats } = await import('../service/replica/dialer.js');
  const [{ credsAuthenticator }] = await loadNats();
  const authenticator = creds && credsAuthenticator(creds);
  return {
    servers: flags.server,
    user: flags.user,
    pass,
    token,
    authenticator,
    tls: (ca ?? cert) && { ca, cert, key },
  };
}

export async function replicate(
  label: string,
  flags: ReplicationFlags,
  work: (options: ReplicaOptions) => Promise<ReplicaResult>,
): Promise<void> {
  const { dir: directory, bucket, once } = flags;
  const [timeoutMs, giveUpMs] = [flags.timeout, flags.giveUp].map((seconds) => seconds && seconds * 1000);
  const onEvent = (event: ReplicaEvent): void => {
    if (event.type === 'retrying') warn(`${event.reason}; trying again in ${(event.delayMs / 1000).toFixed(1)} s`);
    else printResult(flags, event, EVENT_WORDS[event.type] + commitText(event));
  };
  const options = { directory, nats: await natsOptions(flags), bucket, once, timeoutMs, giveUpMs, onEvent };
  try {
    await interruptible('stopping', async (signal) => {
      const result = await withProgress(label, (report) =>
        work({ ...options, signal, onProgress: ({ phase, done, total }) => report(done, total, phase) }),
      );
      // A signal is how a service is meant to end.
      if (!once) process.exitCode &&= 0;
      if (flags.json) printResult(flags, { type: 'done', ...result }, '');
      else note(`files copied: ${result.files} (${formatBytes(result.bytes)}); newest: ${commitText(result.latest)}`);
    });
  } finally {
    // The client never closes its socket to a server that accepts the connection and then says nothing.
    setTimeout(() => process.stdout.write('', () => process.exit()), EXIT_GRACE_MS).unref();
  }
}
