// One script of blocks, snapshots and rollbacks gives the same roots, reads and files however it is run: plainly, or through
// views that are rooted in steps, stacked and reverted, with batches, pins and nothing awaited.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Producer } from '../../dist/index.js';
import { digest, hex, seededRandom, stage } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { scaled } from '../support/tier.js';

const HOT_KEYS = 150;
const keyOf = (n) => new Uint8Array(Uint32Array.of(n).buffer);
const writeOf = (n, value) => ({ n, key: keyOf(n), value });

function scriptOf(random, keyCount) {
  const steps = [];
  for (let i = 0, version = 0; i < scaled(16, 45); i++) {
    const kind = i < 2 ? 0 : random(19);
    if (kind >= 18) steps.push({ rollback: (version = Math.max(1, version - random(3))) });
    else if (kind >= 14) steps.push({ call: kind < 17 ? 'snapshot' : 'flush' });
    else {
      const length = i === 0 ? keyCount : [0, 3, 40, 40, 200, 200, 2500][random(7)];
      const [span, deletesInEight] = [random(2) ? HOT_KEYS : keyCount + 1000, [1, 1, 6][random(3)]];
      const valueOf = () => (i > 0 && random(8) < deletesInEight ? undefined : random.bytes(random(4) ? 32 : 50));
      const writes = Array.from({ length }, (_, n) => writeOf(i > 0 ? random(span) : n, valueOf()));
      steps.push({ version: ++version, writes });
    }
  }
  return steps;
}

const withWrites = (values, writes) => new Map([...values, ...writes.map(({ n, value }) => [n, value])]);

function filesOf(directory) {
  const names = readdirSync(directory, { recursive: true }).filter((name) => name.endsWith('.snapshot'));
  return Object.fromEntries(names.map((name) => [name, hex(digest('sha256', readFileSync(join(directory, name))))]));
}

async function runPlainly(state, steps) {
  const roots = [];
  for (const { writes, rollback, call } of steps) {
    if (writes) stage(state, writes);
    const result = await (writes ? state.commit() : rollback ? state.rollback(rollback) : state[call]());
    roots.push(result?.root);
  }
  return roots;
}

async function runOddly(state, steps, roots, random, keyCount) {
  const [pending, pins, valuesAt] = [[], [], [new Map()]];
  let [version, rollbackCount, next] = [0, 0, undefined];
  const later = (promise) => {
    promise.catch(() => {});
    pending.push(promise);
  };
  const expectReads = async (reader, values) => {
    const asked = Array.from({ length: 40 }, () => random(random(2) ? HOT_KEYS : keyCount));
    expect(await reader.getMany(asked.map(keyOf))).toEqual(asked.map((n) => values.get(n)));
  };
  const write = (view, writes) => {
    const target = random(3) ? view : new Producer();
    stage(target, writes);
    if (target !== view) view.writeShared(target.seal());
    if (random(3) === 0) later(view.root());
  };
  const fill = (view, index, beneath) => {
    const { writes } = steps[index];
    for (let done = 0; done < writes.length;) {
      write(view, writes.slice(done, (done += 1 + random(writes.length))));
      if (random(3) === 0) later(expectReads(view, withWrites(beneath, writes.slice(0, done))));
      if (random(3) > 0) continue;
      const mark = view.savepoint();
      write(
        view,
        Array.from({ length: 1 + random(90) }, () => writeOf(random(200), random(2) ? keyOf(1) : undefined)),
      );
      if (random(2) && rollbackCount === 0) view.getSync(keyOf(1));
      view.revertTo(mark);
    }
    if (random(2)) later(view.root().then((root) => expect(root).toEqual(roots[index])));
    return view;
  };

  for (const [index, step] of steps.entries()) {
    if (step.writes) {
      version = step.version;
      valuesAt[version] = withWrites(valuesAt[version - 1], step.writes);
      const view = next ?? (random(3) ? fill(state.view(), index, valuesAt[version - 1]) : undefined);
      const following = steps.findIndex(({ call }, i) => i > index && !call);
      next =
        view && steps[following]?.writes && random(2) ? fill(view.view(), following, valuesAt[version]) : undefined;
      if (!view) stage(state, step.writes);
      for (const result of [(view ?? state).commit(), ...(random(4) ? [] : [state.prove(keyOf(1))])]) {
        later(result.then((found) => expect(found).toMatchObject({ version: step.version, root: roots[index] })));
      }
    } else if (step.rollback) {
      rollbackCount++;
      later(state.rollback((version = step.rollback)).finally(() => rollbackCount--));
      pins.splice(0, Infinity, ...pins.filter((pinned) => pinned.version <= version));
    } else if (state.info().directory) later(state[step.call]());
    later(expectReads(state, valuesAt[version]));
    if (random(5) === 0) {
      const pinned = { version, values: valuesAt[version] };
      pins.push(pinned);
      later(state.pin().then((pin) => (pinned.pin = pin)));
    }
    for (const { pin, values } of pins) if (pin) later(expectReads(pin, values));
    await [() => Promise.all(pending), () => pending.at(-1), () => new Promise(setImmediate)][random(8)]?.();
  }
  await Promise.all(pending);
}

test.for(scaled([1], [2, 3, 4]))(
  'seed %i gives the same roots, reads and files in any timing',
  async (seed, context) => {
    const keyCount = scaled(5000, 12_000);
    const steps = scriptOf(seededRandom(seed), keyCount);
    const plain = await openStore(context, { threads: 1, directory: scratchDirectory() });
    const roots = await runPlainly(plain, steps);
    await plain.close();
    const files = filesOf(plain.info().directory);
    expect(Object.keys(files).length).toBeGreaterThan(1);
    for (const [index, options] of [
      { threads: 3, directory: scratchDirectory() },
      { keepValues: true, directory: scratchDirectory() },
      { keepValues: true, rollbackDepth: 50 },
      { backend: 'js', keepValues: seed % 2 === 0, directory: scratchDirectory() },
    ].entries()) {
      const state = await openStore(context, options);
      await runOddly(state, steps, roots, seededRandom(4 * seed + index), keyCount);
      await state.close();
      if (options.directory) expect(filesOf(options.directory)).toEqual(files);
    }
  },
);
