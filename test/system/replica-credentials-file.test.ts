import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as jwt from '@nats-io/jwt';
import { credsAuthenticator } from '@nats-io/transport-node';
import { expect, test } from 'vitest';
import { publish } from '../../dist/replica.js';
import { expectMirror, failure, openWriter } from '../replica/support.js';
import { scratchDirectory } from '../support/scratch.js';
import { aldbaran, startServer } from './nats.js';

const UNLIMITED = { conn: -1, subs: -1, data: -1, payload: -1 };

async function credentialsFrom(account) {
  const user = jwt.createUser();
  return Buffer.from(jwt.fmtCreds(await jwt.encodeUser('user', user, account), user)).toString();
}

/** A server in operator mode, the only one that takes credentials files. */
async function setUp(context) {
  const [operator, system, account] = [jwt.createOperator(), jwt.createAccount(), jwt.createAccount()];
  const preloaded = async (key, limits) =>
    `${key.getPublicKey()}: "${await jwt.encodeAccount('account', key, { limits }, { signer: operator })}"`;
  const settings = `
    operator: "${await jwt.encodeOperator('operator', operator)}"
    system_account: ${system.getPublicKey()}
    resolver: MEMORY
    resolver_preload {
      ${await preloaded(system, UNLIMITED)}
      ${await preloaded(account, { ...UNLIMITED, disk_storage: -1, streams: -1, consumer: -1 })}
    }`;
  const { url } = await startServer(context, { settings });
  const run = (command, directory, content) => {
    const file = join(scratchDirectory(), 'user.creds');
    writeFileSync(file, content);
    return aldbaran([command, '--dir', directory, '--server', url, '--creds', file, '--once', '--give-up', '2']).ended;
  };
  return { url, run, text: await credentialsFrom(account), writer: await (await openWriter(context)).commit(2) };
}

test('a credentials file signs in, however it was saved', async (context) => {
  const { run, text, writer } = await setUp(context);
  expect(await run('publish', writer.directory, text)).toMatchObject({ status: 0 });
  const crlf = text.replaceAll('\n', '\r\n');
  for (const content of [text.trim(), crlf, `\ufeff${text}`, Buffer.from(`\ufeff${crlf}`, 'utf16le')]) {
    const mirror = scratchDirectory();
    expect(await run('follow', mirror, content)).toMatchObject({ status: 0 });
    await expectMirror(mirror, writer);
  }
});

test('credentials that cannot work fail at once, and no secret is shown', async (context) => {
  const { url, run, text, writer } = await setUp(context);
  const [seed] = text.match(/^SU\w+$/m);
  const cases = [
    [await credentialsFrom(jwt.createAccount()), /Authorization/],
    ['', /unable to parse credentials/],
    [text.slice(0, text.indexOf(seed)), /unable to parse credentials/],
    [text.replace(seed, seed.slice(0, -8)), /credentials hold no valid seed/],
    [text.replace(seed, 'not a seed'), /credentials hold no valid seed/],
  ];
  for (const [content, cause] of cases) {
    const { status, stderr } = await run('publish', writer.directory, content);
    expect.soft({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(cause) });
    expect.soft(stderr).not.toMatch(new RegExp(`trying again|gave up|${seed.slice(0, 20)}`));
  }
  const nats = { servers: url, authenticator: [credsAuthenticator(Buffer.from('no credentials'))] };
  await expect(publish({ directory: writer.directory, nats, once: true, giveUpMs: 2000 })).rejects.toMatchObject(
    failure('REPLICATION_FAILED', /^(?!.*gave up).*unable to parse credentials/),
  );
});
