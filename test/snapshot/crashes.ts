// Cuts the power after every step of some work, and opens what each cut could have left.
import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { resolveSuite } from '../../dist/commitment/suite.js';
import { Hyades } from '../../dist/index.js';
import { SnapshotWriter } from '../../dist/snapshot/writer/writer.js';
import { hex, seededRandom } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { PowerCuts, writeImage } from './crash-files.js';
import { expectVersions, Recording, unsyncedFiles } from './support.js';

/** Returns the newest version. */
async function expectRecovery(image, allowed, shouldResume) {
  const directory = writeImage(image, scratchDirectory());
  const history = await Hyades.open({ directory });
  const latest = await history.latest();
  const newest = latest?.version ?? 0;
  const state = allowed.find(({ models, atLeast, atMost = Infinity }) => {
    const isTrue = !latest || hex(models.get(newest)?.root() ?? []) === hex(latest.root);
    return isTrue && newest >= atLeast && newest <= atMost;
  });
  expect(state, `version ${newest} in ${image.map(([name]) => name)}`).toBeDefined();
  const versions = await history.versions();
  expect(versions).toEqual(expect.arrayContaining(state.needed ?? []));
  await expectVersions(history, state.models, versions);

  const writer = await SnapshotWriter.open(directory, resolveSuite(), { files: unsyncedFiles });
  await writer.close();
  expect(writer.head?.version).toBe(latest?.version);
  expect(readdirSync(join(directory, 'incoming'))).toEqual([]);
  expect(
    readdirSync(directory)
      .filter((name) => !name.startsWith('.'))
      .join(),
  ).toMatch(/^([-\w]+\.archive,)?incoming,snapshots$/);
  expect(await history.versions()).toEqual(expect.arrayContaining(versions));
  if (shouldResume) {
    const resumed = await Recording.open({ directory });
    resumed.models = new Map([...state.models].filter(([version]) => version <= newest));
    await (await resumed.grow(2)).state.close();
    await expectVersions(history, resumed.models, await history.versions());
    expect((await history.latest()).version).toBe(newest + 2);
  }
  await history.close();
  return newest;
}

export class CrashTest {
  /**
   * Returns the states that a crash may leave now, any one of them:
   * `{ models, atLeast, atMost, needed }`, bounds on the newest version and the versions that must be there.
   */
  allowed = () => [];
  #images = new Map();

  constructor(directory, { seed = 1, mixes = 2 } = {}) {
    const random = seededRandom(seed);
    const policies = [() => false, () => true, ...Array(mixes).fill(() => random(2) === 0)];
    const cuts = new PowerCuts(directory, () => this.cut());
    this.files = cuts.files;
    this.cut = () => {
      const allowed = this.allowed();
      if (allowed.length === 0) return;
      for (const image of policies.map((survives) => cuts.image(survives, random))) {
        // Unfinished files differ endlessly and are all discarded alike, so only their presence makes an image new.
        const hash = createHash('sha256').update(
          JSON.stringify(allowed.map(({ atLeast, atMost }) => [atLeast, atMost])),
        );
        const finished = image.filter(([name]) => !name.endsWith('.tmp'));
        for (const [name, bytes] of finished) hash.update(name).update(bytes ?? '');
        this.#images.set(`${hash.digest('hex')} ${finished.length < image.length}`, { image, allowed });
      }
    };
  }

  /** Returns the newest version of each image. Every `resumeEvery`th is also resumed and written to. */
  async verify({ resumeEvery = 25 } = {}) {
    this.cut();
    this.allowed = () => [];
    const outcomes = [];
    for (const { image, allowed } of this.#images.values()) {
      outcomes.push(await expectRecovery(image, allowed, outcomes.length % resumeEvery === 0));
    }
    return outcomes;
  }
}
