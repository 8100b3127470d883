// The server's own cache of nodes.
import { expect, test } from 'vitest';
import { LightClient } from '../../dist/client.js';
import { resolveSuite } from '../../dist/commitment/suite.js';
import { NodeTable } from '../../dist/service/http/node-table.js';
import { TabledTrees } from '../../dist/service/http/tabled-trees.js';
import { leavesOf } from '../../dist/proof/walk.js';
import { Chain } from '../../dist/snapshot/reader/chain.js';
import { seededRandom } from '../support/model.js';
import { keyOf, openHistory, puts, randomBlocks, startServer } from './support.js';

test('a slot keeps the largest fields, and a full set drops the node used longest ago', () => {
  const random = seededRandom(1);
  const link = () => ({
    hash: random.bytes(32),
    address: { sequence: 2 ** 32 - 1, offset: 2 ** 32 - 2, stream: 1024 },
  });
  const nodes = Array.from({ length: 5 }, (_, i) => ({
    version: 2 ** 52 - 1 - i,
    depth: 255 - i,
    children: [link(), link()],
  }));
  const hashes = nodes.map((_, i) => new Uint8Array(32).fill(i, 31));
  const table = new NodeTable(0);
  const get = (i) => table.get(hashes[i], (child) => child);
  expect(get(0)).toBeUndefined();
  for (const i of [0, 1, 2, 3]) {
    table.set(hashes[i], nodes[i]);
    table.tick();
  }
  get(0);
  table.set(hashes[4], nodes[4]);
  expect([0, 1, 2, 3, 4].map(get)).toEqual(nodes.with(1, undefined));
});

test('answers are right when the cache is far smaller than the state', async (context) => {
  const { directory, commit, commits, models } = await openHistory(context);
  await commit(...randomBlocks(3, [150, 20]));
  const client = new LightClient({ url: (await startServer(directory, { cacheBytes: 0, workers: 0 })).url });
  const keys = Array.from({ length: 200 }, (_, index) => keyOf(index));
  for (const version of [1, 2, 1]) {
    expect(await client.getMany(commits[version], keys)).toEqual(keys.map((key) => models[version].get(key)));
  }
});

test.for([1, 6])(
  'a changed field in any entry is caught, even with good checksums: %i keys',
  async (count, context) => {
    const { directory, commit } = await openHistory(context);
    await commit(puts(count, 'a'));
    const chain = Chain.open(directory, resolveSuite());
    context.onTestFinished(() => chain.close());
    const readEntry = chain.readEntry.bind(chain);
    const walk = (victim, field) => {
      let reads = 0;
      let isChanged = false;
      chain.readEntry = (address) => {
        const { entry } = readEntry(address);
        if (reads++ !== victim || !(field in entry)) return { entry };
        isChanged = true;
        const old = entry[field];
        return { entry: { ...entry, [field]: typeof old === 'number' ? old + 1 : old.with(31, old[31] ^ 1) } };
      };
      try {
        return { leaves: [...leavesOf(new TabledTrees(chain, 4096).treeOf(chain.head()))].length, isChanged };
      } catch ({ code }) {
        return { code, isChanged };
      }
    };
    for (let victim = 0; victim < 2 * count - 1; victim++) {
      // The root's own hash is taken from the footer, and not from its entry.
      for (const field of ['version', 'depth', 'keyHash', 'valueHash', ...(victim > 0 ? ['hash'] : [])]) {
        const result = walk(victim, field);
        const isCaught = result.isChanged || field === 'version';
        expect(result).toEqual(
          isCaught ? { code: 'CORRUPT_FILE', isChanged: true } : { leaves: count, isChanged: false },
        );
      }
    }
  },
);
