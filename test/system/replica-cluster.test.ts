import { existsSync, readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { LightClient } from '../../dist/client.js';
import { filesOf } from '../replica/support.js';
import { hex, Model, randomWrites, seededRandom, unhex } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { aldbaran, eventually, startCluster } from './nats.js';

const ETHEREUM = '../shared/data/ethereum-blocks';
const HAS_ETHEREUM = existsSync(`${ETHEREUM}.jsonl.gz`);

/** Rows of a change file, and the lines "VERSION 0xROOT" that they must give. */
function loadBlocks() {
  if (HAS_ETHEREUM) {
    const lines = gunzipSync(readFileSync(`${ETHEREUM}.jsonl.gz`))
      .toString()
      .trim()
      .split('\n');
    return {
      rows: lines.map((line) => JSON.parse(line)),
      roots: readFileSync(`${ETHEREUM}.roots`, 'utf8').trim().split('\n'),
    };
  }
  const [random, model, rows, roots] = [seededRandom(6), new Model(), [], []];
  for (let version = 1; version <= 50; version++) {
    const writes = randomWrites(random, 100, 500);
    rows.push(
      ...writes.map(({ key, value }) => ({ version, key: `0x${hex(key)}`, value: value ? `0x${hex(value)}` : null })),
    );
    roots.push(`${version} 0x${hex(model.commit(version, writes).root())}`);
  }
  return { rows, roots };
}

async function expectVerifiedValues(directory, { rows, roots }) {
  const server = aldbaran(['serve', '--dir', directory, '--port', '0']);
  await eventually(() => expect(server.stdout).toMatch(/^http.*\n/));
  const client = new LightClient({ url: server.stdout.trim() });
  const state = new Map();
  for (const line of roots) {
    const trusted = { version: Number(line.split(' ')[0]), root: unhex(line.split(' ')[1]) };
    const block = rows.filter(({ version }) => version === trusted.version);
    for (const { key, value } of block) state.set(key, value === null ? undefined : unhex(value));
    const deleted = block.find(({ value }) => value === null) ?? block[0];
    for (const { key } of [block.at(-1), deleted, rows[0], rows.at(-1)]) {
      expect(await client.get(trusted, unhex(key))).toEqual(state.get(key));
    }
  }
  await server.kill('SIGTERM');
}

const subject = HAS_ETHEREUM ? "Ethereum's blocks" : 'generated blocks';

test(`${subject} reach two followers while a server, a follower and the publisher are killed`, async (context) => {
  const cluster = await startCluster(context);
  const blocks = loadBlocks();
  const { rows, roots } = blocks;
  const [source, ...mirrors] = [scratchDirectory(), scratchDirectory(), scratchDirectory()];
  const start = (command, directory) =>
    aldbaran([command, '--dir', directory, '--server', cluster.urls.join(), '--timeout', '2']);
  const reaches = (run, blockCount) => eventually(() => expect(run.stdout).toContain(roots[blockCount - 1]));

  const writer = aldbaran(['commit', '-', '--dir', source]);
  let rowsSent = 0;
  /** Sends one row more than the blocks, as that is how the writer knows that the last is complete. */
  const commitUpTo = (blockCount) => {
    const end = rows.findIndex(({ version }) => version === parseInt(roots[blockCount])) + 1 || rows.length;
    writer.stdin.write(
      rows
        .slice(rowsSent, end)
        .map((row) => `${JSON.stringify(row)}\n`)
        .join(''),
    );
    rowsSent = end;
  };
  let publisher = start('publish', source);
  const followers = mirrors.map((directory) => start('follow', directory));
  commitUpTo(10);
  await Promise.all(followers.map((follower) => reaches(follower, 10)));

  const leader = await cluster.settle('aldbaran');
  commitUpTo(25);
  await eventually(() => expect(followers[1].stdout).toContain(roots[10]));
  await Promise.all([leader.kill(), followers[1].kill()]);
  commitUpTo(30);
  await reaches(followers[0], 30);

  followers[1] = start('follow', mirrors[1]);
  commitUpTo(35);
  await reaches(followers[1], 35);
  commitUpTo(45);
  await leader.start();
  await reaches(publisher, 36);
  await publisher.kill();
  publisher = start('publish', source);
  commitUpTo(roots.length);
  writer.stdin.end();
  expect(await writer.ended).toMatchObject({ status: 0, stdout: `${roots.join('\n')}\n` });
  await Promise.all(followers.map((follower) => reaches(follower, roots.length)));

  const files = filesOf(source);
  expect(Object.keys(files).length).toBeGreaterThanOrEqual(roots.length);
  expect(mirrors.map(filesOf)).toEqual([files, files]);
  await Promise.all(mirrors.map((directory) => expectVerifiedValues(directory, blocks)));

  // With another server down, the one that was killed is needed for a majority.
  await cluster.settle('aldbaran');
  await cluster.servers.find((server) => server !== leader).kill();
  const late = scratchDirectory();
  const flags = ['--server', cluster.urls.join(), '--timeout', '2', '--give-up', '90', '--once'];
  const result = await aldbaran(['follow', '--dir', late, ...flags]).ended;
  expect(result).toMatchObject({ status: 0, stdout: expect.stringContaining(roots.at(-1)) });
  expect(filesOf(late)).toEqual(files);

  const endings = [publisher.kill('SIGTERM'), followers[0].kill('SIGINT'), followers[1].kill('SIGTERM')];
  expect((await Promise.all(endings)).map(({ status }) => status)).toEqual([0, 0, 0]);
});
