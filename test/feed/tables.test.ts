// A table's index pages travel in blocks as ordinary rows.
import { expect, test } from 'vitest';
import { backup, compact, Pleiades } from '../../dist/index.js';
import { catchUp } from '../../dist/sync.js';
import { aldbaran } from '../cli/run.js';
import { ox, randomBlocks, startLiar, startServer } from '../service/support.js';
import { stage } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { newPath, openReader } from '../sync/support.js';

test.for(['the journal', 'an archive'])(
  'blocks with tables replay to the same roots, from %s',
  async (place, context) => {
    const [directory, copy, commits] = [scratchDirectory(), newPath(), []];
    const state = await openStore(context, { directory, threads: 1 });
    for (const [index, writes] of randomBlocks(2, [600, 300, 0, 40, 5, 80], 500).entries()) {
      stage(state.table('bank'), writes);
      stage(state, writes.slice(0, 3));
      if (index === 4) state.table('bank').clear();
      commits.push(await state.commit());
      if (index === 0) await state.flush().then(() => backup(directory, copy));
    }
    await state.snapshot();
    if (place === 'an archive') await compact(directory, { compress: true, threads: 1 });

    await using replay = await Pleiades.open({ threads: 1 });
    for await (const { version, writes } of (await openReader(directory)).blocks()) {
      stage(replay, writes);
      expect(await replay.commit({ version })).toEqual(commits[version - 1]);
    }
    expect(replay.latest).toEqual(state.latest);

    const printed = await aldbaran(
      ['commit', '-', '--threads', 1],
      (await aldbaran(['blocks', '-d', directory])).stdout,
    );
    expect(printed).toEqual({
      code: 0,
      stdout: commits.map(({ version, root }) => `${version} ${ox(root)}\n`).join(''),
      stderr: '',
    });

    const [follower, { url }] = [
      await openStore(context, { directory: copy, threads: 1 }),
      await startServer(directory, { workers: 0 }),
    ];
    const liar = await startLiar(url);
    liar.lie = async (ask) => {
      const page = await ask();
      for (const write of page.blocks[0].writes) write.value &&= `${write.value}00`;
      return page;
    };
    const caught = await catchUp(follower, { urls: [liar.url, url], rootOf: (version) => commits[version - 1].root });
    expect(caught).toMatchObject({ latest: state.latest, faults: [{ url: liar.url, kind: 'otherRoot' }] });
    expect([...follower.table('bank').scan()]).toEqual([...state.table('bank').scan()]);
  },
);
