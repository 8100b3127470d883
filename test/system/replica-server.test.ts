import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jetstream } from '@nats-io/jetstream';
import { Objm } from '@nats-io/obj';
import { nkeyAuthenticator, nkeys } from '@nats-io/transport-node';
import { expect, test } from 'vitest';
import { compact, inspect } from '../../dist/index.js';
import { follow, publish } from '../../dist/replica.js';
import { MissingObject } from '../../dist/service/replica/bucket.js';
import { NatsBucket } from '../../dist/service/replica/nats-bucket.js';
import { expectedObjects, expectMirror, failure, filesOf, inBackground, openWriter } from '../replica/support.js';
import { hex, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { aldbaran, eventually, skipWithout, startServer, withConnection } from './nats.js';

const once = (call, directory, nats, options) => call({ directory, nats, once: true, timeoutMs: 20_000, ...options });
const withStore = (url, work) =>
  withConnection(url, async (connection) => work(await new Objm(connection).open('aldbaran'), connection));

function openBucket(context, url) {
  const bucket = new NatsBucket({ nats: { servers: url }, timeoutMs: 20_000 }, 'publish');
  context.onTestFinished(() => bucket.disconnect());
  return bucket;
}

test('the bucket levels off under compactions and rollbacks, and any NATS client can read it', async (context) => {
  const { url } = await startServer(context);
  const nats = { servers: url };
  const writer = await (await openWriter(context)).commit(1);
  const mirror = scratchDirectory();
  inBackground((options) => publish({ ...options, directory: writer.directory, nats }));
  const follower = inBackground((options) => follow({ ...options, directory: mirror, nats }));
  for (let round = 0; round < 5; round++) {
    await writer.commit(8);
    await writer.rollback(writer.state.latest.version - 2);
    await compact(writer.directory, { before: writer.state.latest.version - 2 });
    const names = await expectedObjects(writer.directory);
    await eventually(() => expect(filesOf(mirror)).toEqual(filesOf(writer.directory)));
    await eventually(() =>
      withStore(url, async (store) => {
        expect((await store.list()).map(({ name }) => name).sort()).toEqual(names);
        // The head, and for each of the three files one chunk and one description: no marker of a deletion stays.
        expect((await store.status()).streamInfo.state.messages).toBe(7);
      }),
    );
  }
  await follower.stop();
  await expectMirror(mirror, writer);
  const [archive] = (await inspect(mirror)).files;
  const bytes = await withStore(url, (store) => store.getBlob(`aldbaran-${archive.id}`));
  expect(hex(bytes)).toBe(hex(readFileSync(join(mirror, archive.name))));
});

test('a big file travels in chunks that fit the server, and the remains of an upload are removed', async (context) => {
  const { url } = await startServer(context, { settings: 'max_payload: 64KB' });
  const writer = await openWriter(context);
  writer.state.put(utf8('big'), randomBytes(5 << 20));
  await writer.state.commit();
  await writer.state.snapshot();
  const [mirror, steps] = [scratchDirectory(), []];
  const { bytes } = await once(publish, writer.directory, { servers: url });
  await once(follow, mirror, { servers: url }, { onProgress: ({ done }) => steps.push(done) });
  expect(filesOf(mirror)).toEqual(filesOf(writer.directory));
  expect([steps[0], steps.at(-1)]).toEqual([32 * 1024, bytes]);
  // The client holds what it reads against the object's digest.
  const [{ id }] = (await inspect(mirror)).files;
  expect((await withStore(url, (store) => store.getBlob(`aldbaran-${id}`))).length).toBe(bytes);

  const messages = () => withStore(url, async (store) => (await store.status()).streamInfo.state.messages);
  const before = await messages();
  await withConnection(url, (connection) => jetstream(connection).publish('$O.aldbaran.C.unfinished', 'chunk'));
  expect((await once(publish, writer.directory, { servers: url })).files).toBe(0);
  expect(await messages()).toBe(before);
});

test('the real bucket keeps the promises that the one in memory does', async (context) => {
  const bucket = openBucket(context, (await startServer(context)).url);
  expect(await bucket.readLabel('head')).toEqual({ text: undefined, revision: 0 });
  const revision = await bucket.swapLabel('head', 'first', 0);
  await expect(bucket.swapLabel('head', 'rival', 0)).rejects.toMatchObject(failure('REPLICATION_FAILED', 'wrong last'));
  expect(await bucket.readLabel('head')).toEqual({ text: 'first', revision });

  async function* content(error) {
    for (let i = 0; i < 3; i++) yield randomBytes(512 * 1024);
    if (error) throw error;
  }
  const unreadable = new Error('unreadable');
  await expect(bucket.write('file', 'label', content(unreadable))).rejects.toBe(unreadable);
  expect((await bucket.list()).flatMap(({ name }) => name ?? [])).toEqual(['head']);
  await bucket.write('file', 'label', content());
  const reading = bucket.read('file');
  await reading.next();
  const entry = (await bucket.list()).find(({ name }) => name === 'file');
  expect(entry.isWhole).toBe(true);
  await entry.remove();
  // One chunk was fetched ahead.
  await expect(reading.next().then(() => reading.next())).rejects.toBeInstanceOf(MissingObject);
  await expect(bucket.read('file').next()).rejects.toBeInstanceOf(MissingObject);
});

test('objects that an operator deletes are written again; an absent or expiring bucket is named', async (context) => {
  const { url } = await startServer(context);
  const nats = { servers: url };
  const writer = await (await openWriter(context)).commit(3);
  const mirror = scratchDirectory();
  await expect(once(follow, mirror, nats)).rejects.toMatchObject(failure('REPLICATION_FAILED', 'Nothing is published'));
  await once(publish, writer.directory, nats);
  const { files } = await inspect(writer.directory);
  await withStore(url, async (store, connection) => {
    for (const name of ['aldbaran-head', `aldbaran-${files[1].id}`]) await store.delete(name);
    await new Objm(connection).create('brief', { ttl: 3600e9 });
  });
  expect((await once(publish, writer.directory, nats)).files).toBe(1);
  await once(follow, mirror, nats);
  await expectMirror(mirror, writer);
  await expect(once(publish, mirror, nats, { bucket: 'brief' })).rejects.toMatchObject(failure('NOT_A_STORE', 'TTL'));
});

test('credentials pass through, and a follower needs only the right to read', async (context) => {
  const key = nkeys.createUser();
  const settings = `authorization { users: [
    { user: writer, password: "p@ss word" }
    { nkey: ${key.getPublicKey()} }
    { user: reader, password: secret, permissions: { publish: "$JS.API.STREAM.MSG.GET.OBJ_aldbaran", subscribe: "_INBOX.>" } }
  ] }`;
  const { url } = await startServer(context, { settings });
  const writer = await (await openWriter(context)).commit(2);
  const { directory } = writer;
  const refused = (reason) => failure('REPLICATION_FAILED', new RegExp(`^(?!.*(gave up|wrong)).*${reason}`));
  await expect(once(publish, directory, { servers: url })).rejects.toMatchObject(refused('Authorization'));
  await expect(once(publish, directory, { servers: url.replace('//', '//writer:wrong@') })).rejects.toMatchObject(
    refused('Authorization'),
  );
  await expect(once(publish, directory, { servers: url, user: 'reader', pass: 'secret' })).rejects.toMatchObject(
    refused('Permissions'),
  );
  await once(publish, directory, { servers: url.replace('//', '//writer:p%40ss%20word@') });
  await writer.commit(1);
  await once(publish, directory, { servers: url, authenticator: nkeyAuthenticator(key.getSeed()) });

  const mirror = scratchDirectory();
  const commits = [1, 2, 3].map((version) => ({ version, root: `0x${hex(writer.models[version].root())}` }));
  const flags = ['--dir', mirror, '--server', url, '--user', 'reader', '--once', '--json', '--root', commits[1].root];
  const { status, stdout } = await aldbaran(['follow', ...flags], { NATS_PASSWORD: 'secret' }).ended;
  expect(status).toBe(0);
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toEqual([
    ...commits.map((commit) => ({ type: 'advanced', ...commit })),
    { type: 'verified', ...commits[1] },
    { type: 'done', latest: commits[2], files: 3, bytes: (await inspect(directory)).bytes },
  ]);
  await expectMirror(mirror, writer);
});

test('TLS passes through, with a token and a client certificate, and is never dropped', async (context) => {
  skipWithout(context, 'openssl', 'version');
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(scratchDirectory(), name));
  const request = 'req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-out', cert, '-keyout', key], { stdio: 'ignore' });
  const files = `cert_file: "${cert}", key_file: "${key}", ca_file: "${cert}"`;
  const settings = `tls { ${files}, verify: true, timeout: 20 }\nauthorization { token: opensesame, timeout: 20 }`;
  const url = (await startServer(context, { settings })).url.replace('nats:', 'tls:');
  const writer = await (await openWriter(context)).commit(2);
  const nats = { servers: url, token: 'opensesame' };
  await expect(once(publish, writer.directory, nats)).rejects.toMatchObject(
    failure('REPLICATION_FAILED', 'certificate$'),
  );
  await once(publish, writer.directory, { ...nats, tls: { caFile: cert, certFile: cert, keyFile: key } });

  const mirror = scratchDirectory();
  const followWith = (edit) => {
    const flags = Object.entries({ ca: cert, cert, key }).flatMap(([name, original]) => {
      const copy = join(scratchDirectory(), name);
      writeFileSync(copy, edit(readFileSync(original, 'utf8'), name));
      return [`--tls-${name}`, copy];
    });
    return aldbaran(['follow', '--dir', mirror, '--server', url, '--once', ...flags], { NATS_TOKEN: 'opensesame' })
      .ended;
  };
  expect(await followWith((text) => text)).toMatchObject({ status: 0 });
  await expectMirror(mirror, writer);
  const savedOnWindows = (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  expect(await followWith(savedOnWindows)).toMatchObject({ status: 0 });
  for (const emptied of ['ca', 'cert', 'key']) {
    const { status, stderr } = await followWith((text, name) => (name === emptied ? '' : text));
    expect({ status, stderr }).toEqual({
      status: 1,
      stderr: expect.stringMatching(/^error: .*(certificate|PEM|DECODER)/),
    });
  }

  const plain = { servers: (await startServer(context)).url.replace('nats:', 'tls:') };
  await expect(once(follow, mirror, plain)).rejects.toMatchObject(failure('REPLICATION_FAILED', "support 'tls'$"));
});

test('a server that is down or frozen is waited for, given up on, or left on a signal', async (context) => {
  const server = await startServer(context);
  const writer = await (await openWriter(context)).commit(2);
  await once(publish, writer.directory, { servers: server.url });
  await server.kill();
  const mirror = scratchDirectory();
  const start = (directory, ...flags) =>
    aldbaran(['follow', '--dir', directory, '--server', server.url, '--timeout', '1', ...flags]);
  const patient = start(mirror);
  await eventually(() => expect(patient.stderr).toMatch(/connection refused; trying again/));
  await server.start();
  await eventually(() => expect(patient.stdout).toMatch(/^2 0x/m));

  server.signal('SIGSTOP');
  const impatient = await start(scratchDirectory(), '--once', '--give-up', '0').ended;
  expect(impatient).toMatchObject({ status: 1, stderr: expect.stringMatching(/timeout; gave up.*REPLICATION_FAILED/) });
  expect(await patient.kill('SIGTERM')).toMatchObject({ status: 0 });
  await expectMirror(mirror, writer);
});

test('a bucket that drops its oldest messages works while it has room, and loses nothing when full', async (context) => {
  const { url } = await startServer(context);
  const nats = { servers: url };
  await withConnection(url, async (connection) => {
    await new Objm(connection).create('aldbaran', { max_bytes: 2e6 });
    await (await jetstream(connection).jetstreamManager()).streams.update('OBJ_aldbaran', { discard: 'old' });
  });
  const writer = await (await openWriter(context)).commit(2);
  const { latest } = await once(publish, writer.directory, nats);
  writer.state.put(utf8('large'), randomBytes(3e6));
  await writer.commit();
  const full = failure('REPLICATION_FAILED', 'discard: old.*gave up');
  await expect(once(publish, writer.directory, nats, { giveUpMs: 300 })).rejects.toMatchObject(full);
  expect(await once(follow, scratchDirectory(), nats)).toMatchObject({ latest });
});
