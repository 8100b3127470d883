// The process that gets killed. It reads its job from stdin, and reports on descriptor 3 with writes that no kill loses.
import { readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { Pleiades } from '../../dist/index.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { INCOMING, listFolder, listTop } from '../../dist/snapshot/directory/names.js';
import { hex } from '../support/model.js';
import { Workload } from './workload.js';

const SIGNS = {
  marker: () => listTop(options.directory).voidFrom !== undefined,
  twoArchives: () => listTop(options.directory).archives.length > 1,
  removal: (method) => method === 'remove',
};

const job = JSON.parse(readFileSync(0, 'utf8'));
const { aim, options } = job;
const underWay = { recovery: 0, commit: 0, view: 0, snapshot: 0, rollback: 0, compaction: 0 };
const opened = {};

function report(type, fields = {}) {
  writeSync(3, `${JSON.stringify({ type, ...fields })}\n`);
}

/** Asks for the kill. An exact aim also stops this thread, so that the kill finds it at this very step. */
function reachAim() {
  if (aim.steps-- !== 0) return;
  if (underWay.rollback === 0) report('durable', { version: opened.state?.durableVersion });
  report('aim');
  if (aim.delayMs !== undefined) return;
  // The time limit is for a supervisor that has died.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
  process.exit(1);
}

async function during(activity, work) {
  report('begin', { activity });
  underWay[activity]++;
  const result = work();
  if (activity === aim.activity && ['commit', 'view'].includes(activity)) setImmediate(reachIn, activity);
  try {
    return await result;
  } finally {
    underWay[activity]--;
    report('end', { activity });
  }
}

function reachIn(activity, method) {
  if (underWay[activity] > 0 && (!aim.sign || SIGNS[aim.sign](method))) reachAim();
}

/** Makes each change to the directory a step to aim at. It works in place, or `retain` would not use its thread. */
function watchSteps(layer, methods) {
  for (const method of methods) {
    const original = layer[method];
    layer[method] = async (...args) => {
      const result = await original(...args);
      reachIn(aim.activity, method);
      return method === 'create' ? watchSteps(result, ['write', 'sync']) : result;
    };
  }
  return layer;
}

watchSteps(systemFiles, Object.keys(systemFiles));
process.on('warning', (warning) => report('warning', { message: warning.message }));
const state = await during('recovery', () => Pleiades.open(options));
opened.state = state;
report('opened', { version: state.latest?.version, root: state.latest && hex(state.latest.root) });
// A recovery may have fewer steps than the aim.
if (aim.activity === 'recovery') while (aim.steps >= 0) reachAim();
if (aim.activity === 'retain') {
  const isMerging = () => listFolder(join(options.directory, INCOMING)).some((name) => name.startsWith('compaction'));
  setInterval(() => underWay.compaction === 0 && isMerging() && reachAim(), 1);
}
const favourite = { recovery: 'commit', retain: 'idle' }[aim.activity] ?? aim.activity;
await new Workload(state, { ...job, favourite }, { report, during }).run();
