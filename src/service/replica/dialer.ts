// Connects to the servers that the user named, and to no others. The NATS packages load here, on first use.
import type { ConnectionOptions, NatsConnection } from '@nats-io/transport-node';
import { describe } from '../../commitment/guards.js';
import { AldbaranError, typeError } from '../../errors.js';
import { warnOfIdleOption } from '../../runtime/warnings.js';
import { systemCode } from '../../snapshot/format/faults.js';
import { PassingFailure } from './bucket.js';
import type { NatsOptions } from './types.js';

export type NatsModules = [
  typeof import('@nats-io/transport-node'),
  typeof import('@nats-io/jetstream'),
  typeof import('@nats-io/obj'),
];

export async function loadNats(): Promise<NatsModules> {
  try {
    return await Promise.all([import('@nats-io/transport-node'), import('@nats-io/jetstream'), import('@nats-io/obj')]);
  } catch (error) {
    if (!systemCode(error)?.endsWith('MODULE_NOT_FOUND')) throw error;
    const remedy = 'npm install @nats-io/transport-node @nats-io/jetstream @nats-io/obj';
    throw new AldbaranError('UNSUPPORTED', `Replicas need the NATS client packages: ${remedy}`, { cause: error });
  }
}

/** The client ignores an address's scheme and credentials, so they become options here. */
function parseServer(address: unknown, shared: ConnectionOptions): ConnectionOptions {
  // The address stays out of the message, as it may hold a password.
  const invalid = typeError('A NATS server must be given as nats://host:port or tls://host:port');
  if (typeof address !== 'string') throw invalid;
  try {
    const url = new URL(address.includes('://') ? address : `nats://${address}`);
    if (!['nats:', 'tls:'].includes(url.protocol) || !url.hostname || url.port === '0') throw invalid;
    const [user, pass] = [url.username, url.password].map(decodeURIComponent);
    const credentials = pass ? { user, pass } : user ? { token: user } : {};
    const tls = shared.tls ?? (url.protocol === 'tls:' ? {} : shared.tls);
    // Without `host`, Node holds the certificate of a server named by its IP address against "localhost".
    const named = tls && { host: url.hostname.replace(/^\[|\]$/g, ''), ...tls };
    return { ...shared, ...credentials, servers: url.host, tls: named };
  } catch {
    throw invalid;
  }
}

const REFUSALS = new Set([
  'AuthorizationError',
  'UserAuthenticationExpiredError',
  'PermissionViolationError',
  'InvalidArgumentError',
]);

/** Whether trying again cannot help: wrong credentials, rights, certificates or options. */
function isRefusal(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  const isTls = /CERT|SSL|ERR_TLS|UNABLE_TO_/.test(String(systemCode(error)));
  const isSetUp = /does not support|doesn't exist|unable to parse credentials|^nkeys: /.test(error.message);
  return REFUSALS.has(error.name) || isTls || isSetUp || isRefusal(error.cause);
}

function causeOf(error: unknown): string | undefined {
  const { name, message } = Object(error) as Partial<Error>;
  // The client says this whenever nobody answers, in an election too.
  if (name === 'JetStreamNotEnabled') return 'JetStream is not answering, or not enabled';
  if (message?.startsWith('nkeys: ')) return `the credentials hold no valid seed (${message})`;
  return message || name;
}

export function natsFailure(error: unknown, action: string): AldbaranError {
  if (error instanceof AldbaranError) return error;
  const text = `Could not ${action}: ${causeOf(error)}`;
  const options = { cause: error };
  return isRefusal(error) ? new AldbaranError('REPLICATION_FAILED', text, options) : new PassingFailure(text, options);
}

export class Dialer {
  readonly #servers: ConnectionOptions[];
  #next: number;

  constructor(options: NatsOptions, timeoutMs: number) {
    const servers = [(Object(options) as NatsOptions).servers ?? []].flat();
    if (servers.length === 0) {
      throw typeError(
        `nats.servers must name a NATS server, as there is no default; got ${describe(options?.servers)}`,
      );
    }
    for (const name of ['user', 'pass', 'token']) {
      if (options[name] !== undefined && typeof options[name] !== 'string')
        throw typeError(`nats.${name} must be a string`);
    }
    const given = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
    // A reconnecting client would send again what the caller has given up on, and would learn new addresses.
    const fixed = { reconnect: false, waitOnFirstConnect: false, ignoreClusterUpdates: true };
    for (const [name, value] of Object.entries(given)) {
      // Asking to reconnect, or to wait for the first connection, is asking for what the replica does itself.
      const isMet =
        name === 'reconnect' || name === 'ignoreClusterUpdates' ? value === true : name === 'waitOnFirstConnect';
      if (isMet || !/reconnect|^ignoreClusterUpdates$/i.test(name)) continue;
      warnOfIdleOption(
        `nats.${name} has no effect: a replica dials the given servers itself, until giveUpMs or its signal`,
      );
    }
    const shared = { name: 'aldbaran', timeout: timeoutMs, ...given, ...fixed };
    this.#servers = servers.map((address) => parseServer(address, shared));
    this.#next = options.noRandomize ? 0 : Math.floor(Math.random() * servers.length);
  }

  /** Tries each server once, starting after the one used last. */
  async dial([{ connect }]: NatsModules, signal: AbortSignal): Promise<NatsConnection> {
    const failures: AldbaranError[] = [];
    while (failures.length < this.#servers.length) {
      signal.throwIfAborted();
      const options = this.#servers[this.#next++ % this.#servers.length];
      try {
        return await connect({ ...options });
      } catch (error) {
        failures.push(natsFailure(error, `connect to NATS at ${String(options.servers)}`));
      }
    }
    // One server's refusal is not final while another, which is down, may yet accept.
    const message = failures.map((failure) => failure.message).join('. ');
    const { cause } = failures[0];
    const mayPass = failures.some((failure) => failure instanceof PassingFailure);
    throw mayPass
      ? new PassingFailure(message, { cause })
      : new AldbaranError('REPLICATION_FAILED', message, { cause });
  }
}
