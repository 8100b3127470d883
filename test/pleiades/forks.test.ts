// The rules of views and rollback. scenario.test.ts checks their results against the model.
import { describe, expect, test } from 'vitest';
import { Model, seededRandom, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, openStore, packedBlock, unpack } from '../support/stores.js';

const [a, b, one, two] = ['a', 'b', '1', '2'].map(utf8);
const withCode = (code, message) => expect.objectContaining({ code, message: expect.stringMatching(message) });

describe.for(BACKENDS)('on the %s back end', (backend) => {
  test('siblings are independent, and stale once one is committed', async (context) => {
    const state = await openStore(context, { backend, keepValues: true });
    const [winner, loser] = [state.view(), state.view()];
    const nephew = loser.view();
    winner.put(a, one);
    const heir = winner.view();
    heir.delete(a);
    expect(await Promise.all([winner, loser, heir, state].map((source) => source.get(a)))).toEqual([
      one,
      undefined,
      undefined,
      undefined,
    ]);
    const losersRoot = loser.root();
    const root = await winner.root({ version: 7 });
    expect(await winner.commit()).toEqual({ version: 7, root });
    expect(await losersRoot).toEqual(new Uint8Array(32));
    for (const view of [loser, nephew]) {
      expect(() => view.put(b, two)).toThrow(withCode('STALE_VIEW', /another view was committed as version 7/));
      for (const result of [view.get(a), view.root(), view.witness(), view.commit()])
        await expect(result).rejects.toEqual(withCode('STALE_VIEW', /stale/));
    }
    await expect(winner.commit()).rejects.toEqual(withCode('STALE_VIEW', /it was committed/));
    expect(await heir.commit()).toEqual({ version: 8, root: new Uint8Array(32) });
  });

  test('a view is stale once what lies beneath it changes', async (context) => {
    const state = await openStore(context, { backend, rollbackDepth: 1 });
    const changes = [
      [() => state.commit(), /store committed version 1/],
      [(parent) => parent.put(a, one), /beneath it was written to/],
      [(parent) => parent.writePacked(packedBlock(seededRandom(1), 3, 3)), /beneath it was written to/],
      [(parent) => parent.discard(), /beneath it was discarded/],
      [() => state.commit(), /store committed version 2/],
      [() => state.rollback(1), /rolled back to version 1/],
    ];
    for (const [change, reason] of changes) {
      const parent = state.view();
      const grandchild = parent.view().view();
      await change(parent);
      await expect(grandchild.root()).rejects.toEqual(withCode('STALE_VIEW', reason));
    }
  });

  test('a view reads its writes made before and after its first read', async (context) => {
    const state = await openStore(context, { backend });
    const view = state.view();
    const random = seededRandom(2);
    const model = new Model();
    for (const count of [9000, 10, 3000]) {
      const block = packedBlock(random, count, 50, 3);
      view.writePacked(block);
      view.put(a, block.values.slice(0, 4));
      model.commit(1, [...unpack(block), { key: a, value: block.values.slice(0, 4) }]);
      for (const { key } of [...unpack(block).slice(0, 10), { key: a }])
        expect(await view.get(key)).toEqual(model.get(key));
      expect(await view.root()).toEqual(model.root());
    }
    await expect(view.get(b)).rejects.toEqual(withCode('VALUES_NOT_KEPT', /keepValues/));
    expect(state.stats().keys).toBe(0);
  });

  test('staged writes are never lost to a view or a rollback', async (context) => {
    const state = await openStore(context, { backend, rollbackDepth: 2 });
    await state.commit();
    const view = state.view();
    state.put(a, one);
    await expect(view.commit()).rejects.toEqual(withCode('UNCOMMITTED_WRITES', /1 uncommitted/));
    await expect(state.rollback(1)).rejects.toEqual(withCode('UNCOMMITTED_WRITES', /discard/));
    await expect(view.root({ version: 1 })).rejects.toEqual(withCode('INVALID_VERSION', /above 1/));
    expect((await state.commit()).root).toEqual(new Model().commit(2, [{ key: a, value: one }]).root());
  });

  test.for(['memory', 'a directory'])(
    'a rollback out of reach is refused and changes nothing, with %s',
    async (storage, context) => {
      const state = await openStore(context, {
        backend,
        rollbackDepth: 2,
        ...(storage !== 'memory' && { directory: scratchDirectory() }),
      });
      await expect(state.rollback(0)).rejects.toEqual(withCode('UNKNOWN_VERSION', /nothing has been committed/));
      for (const version of [10, 20, 30, 40]) void state.commit({ version });
      const view = state.view();
      await expect(state.rollback(41)).rejects.toEqual(withCode('UNKNOWN_VERSION', /newest commit is 40/));
      await expect(state.rollback(25)).rejects.toEqual(withCode('UNKNOWN_VERSION', /20.*30/));
      await expect(state.rollback(storage === 'memory' ? 10 : 9)).rejects.toEqual(
        withCode('UNKNOWN_VERSION', storage === 'memory' ? /rollbackDepth 2.*20/ : /10/),
      );
      expect((await view.commit()).version).toBe(41);
      void state.rollback(30);
      void state.commit({ version: 45 });
      await expect(state.rollback(40)).rejects.toEqual(withCode('UNKNOWN_VERSION', /30.*45/));
      expect((await state.commit()).version).toBe(46);
    },
  );
});
