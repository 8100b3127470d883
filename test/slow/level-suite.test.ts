// abstract-level's own suite, which is written for tape. It opens about a thousand databases.
import { join } from 'node:path';
import suite from 'abstract-level/test/index.js';
import tape from 'tape';
import { expect, test } from 'vitest';
import { AldbaranLevel } from '../../dist/level.js';
import { scratchDirectory } from '../support/scratch.js';

/** The suite checks that hooks see its own options alone, so this one cannot go to the constructor. */
class OneThreadLevel extends AldbaranLevel {
  _open(options) {
    return super._open({ threads: 1, ...options });
  }
}

test("abstract-level's test suite passes", async () => {
  const [parent, harness] = [scratchDirectory(), tape.createHarness()];
  const [databases, names, failures] = [[], [], []];
  let assertionCount = 0;
  const results = harness.createStream({ objectMode: true });
  results.on('data', ({ type, name, ok, at, error }) => {
    if (type === 'test') names.push(name);
    if (type === 'assert') assertionCount++;
    if (type === 'assert' && !ok) failures.push(`${names.at(-1)}: ${name} ${error?.stack ?? at}`);
  });
  const ended = new Promise((resolve) => results.on('end', resolve));
  suite({
    test: harness,
    factory(options) {
      databases.push(new OneThreadLevel(join(parent, `${databases.length}`), options));
      return databases.at(-1);
    },
  });
  await ended;
  await Promise.allSettled(databases.map((db) => db.close()));

  expect(failures).toEqual([]);
  // The suite leaves out whatever a database says that it does not support.
  for (const feature of [/entry from snapshot/, /seek/, /getSync/, /hasMany/, /errorIfExists/, /createIfMissing/]) {
    expect(names.join('\n')).toMatch(feature);
  }
  expect(assertionCount).toBeGreaterThan(4000);
});
