// The package's main job in a few seconds: a block of transfers, roots, proofs, and a proof at a past version.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildRuns, phasesOf, type Span, type Workload } from '../bench/workload.js';
import { equalHashes } from '../commitment/bits.js';
import { AldbaranError, ProofError } from '../errors.js';
import { capabilities, Hyades, Pleiades } from '../index.js';
import type { Backend, PackedWrites, PleiadesInfo } from '../pleiades/types.js';
import type { View } from '../state/view.js';
import type { Commit } from '../results.js';
import { verifyExclusion, verifyInclusion } from '../verify.js';
import { interruptible } from './interrupt.js';
import { toHex } from '../runtime/hex.js';
import { formatTable, print } from '../terminal/output.js';

const MIX = { warmUpBlocks: 1, distribution: 'uniform', values: 32 } as const;
/** Small enough for pure JS. */
const SHARED_WORKLOAD: Workload = { ...MIX, keys: 2 ** 14, blockSize: 2 ** 12, blocks: 4 };
const LARGE_WORKLOAD: Workload = { ...MIX, keys: 2 ** 20, blockSize: 2 ** 18, blocks: 8 };
const [ALICE, MALLORY] = ['alice', 'mallory'].map((name) => Buffer.from(name));

interface Outcome extends Commit {
  workload: Workload;
  info: PleiadesInfo;
  updatesPerSecond: number;
}

const withCommas = (count: number): string => Math.round(count).toLocaleString('en');
const printIndented = (text: string): void => print(text.replace(/^/gm, '  '));

async function using<Store extends { close(): Promise<void> }, T>(
  opening: Promise<Store>,
  work: (store: Store) => Promise<T>,
): Promise<T> {
  const store = await opening;
  return work(store).finally(() => store.close());
}

/** Moves the amount, or else leaves the block as it was. */
function transfer(block: View, from: string, to: string, amount: number): boolean {
  const mark = block.savepoint();
  for (const [name, change] of [
    [to, amount],
    [from, -amount],
  ] as const) {
    block.put(Buffer.from(name), Buffer.from(`${balanceOf(block, name) + change}`));
  }
  const isCovered = balanceOf(block, from) >= 0;
  if (!isCovered) block.revertTo(mark);
  return isCovered;
}

function balanceOf(state: Pleiades | View, name: string): number {
  return Number(Buffer.from(state.getSync(Buffer.from(name)) ?? []).toString());
}

async function showBlock(state: Pleiades): Promise<void> {
  state.put(ALICE, Buffer.from('100'));
  await state.commit();
  print('A block that reads, writes and commits, where alice starts with 100\n');
  const block = state.view();
  for (const [from, to, amount] of [
    ['alice', 'bob', 25],
    ['bob', 'carol', 40],
    ['bob', 'carol', 10],
  ] as const) {
    printIndented(`${transfer(block, from, to, amount) ? 'applied ' : 'reverted'}  ${from} pays ${to} ${amount}`);
  }
  const { version, root } = await block.commit();
  const balances = ['alice', 'bob', 'carol'].map((name) => `${name} ${balanceOf(state, name)}`);
  printIndented(`version ${version} has ${balances.join(', ')}, and the root ${toHex(root).slice(0, 14)}...`);
  print('');
}

function commitBlocks(state: Pleiades, blocks: PackedWrites[][]): Promise<Commit[]> {
  return Promise.all(
    blocks.map((outcomes) => {
      for (const run of outcomes) state.writePacked(run);
      return state.commit();
    }),
  );
}

function runWorkload(backend: Backend, workload: Workload): Promise<Outcome> {
  return using(Pleiades.open({ backend }), async (state) => {
    const build = (span: Span): PackedWrites[] => buildRuns(workload, span);
    const { load, warmUp, timed } = phasesOf(workload);
    for (const span of [...load, ...warmUp]) await commitBlocks(state, [build(span)]);
    const blocks = timed.map(build);
    const startMs = performance.now();
    const commits = await commitBlocks(state, blocks);
    const updatesPerSecond = (workload.blocks * workload.blockSize) / ((performance.now() - startMs) / 1000);
    return { ...commits.at(-1)!, workload, info: state.info(), updatesPerSecond };
  });
}

function printOutcomes(outcomes: readonly Outcome[]): void {
  const rows = outcomes.map(({ info, workload, updatesPerSecond, root }) => [
    info.backend === 'js' ? 'pure JS' : 'native',
    info.kernel,
    info.threads,
    ...[workload.keys, workload.blockSize, updatesPerSecond].map(withCommas),
    `${toHex(root).slice(0, 14)}...`,
  ]);
  printIndented(formatTable([['back end', 'kernel', 'threads', 'keys', 'block', 'updates/s', 'root'], ...rows]));
}

async function showRoots(): Promise<void> {
  const { native, reason } = capabilities();
  print('State roots for blocks of 90% updates, 5% inserts and 5% deletes\n');
  const js = await runWorkload('js', SHARED_WORKLOAD);
  if (!native) {
    printOutcomes([js]);
    print('');
    printIndented(`The native back end is not available: ${reason}\nRoot: ${toHex(js.root)}`);
    return;
  }
  const same = await runWorkload('native', SHARED_WORKLOAD);
  printOutcomes([js, same, await runWorkload('native', LARGE_WORKLOAD)]);
  if (!equalHashes(js.root, same.root)) throw new AldbaranError('ROOT_MISMATCH', 'the two back ends disagree');
  print('');
  printIndented(`Both back ends give the same root for the same blocks:\n${toHex(js.root)}`);
}

function report(claim: string, proof: Uint8Array, isAccepted: boolean, isTrue = true): void {
  if (isAccepted !== isTrue) throw new ProofError(`the verifier is wrong about "${claim}"`);
  printIndented(`${isAccepted ? 'verified' : 'rejected'}  ${claim.padEnd(44)}${proof.length} bytes`);
}

/** Returns the first commit, whose root a light client would have kept. */
async function showLiveProofs(state: Pleiades): Promise<Commit> {
  for (const run of buildRuns(SHARED_WORKLOAD, { first: 0, count: SHARED_WORKLOAD.keys })) state.writePacked(run);
  state.put(ALICE, Buffer.from('100'));
  const past = await state.commit();
  state.put(ALICE, Buffer.from('75'));
  const { version, root } = await state.commit();
  print(`\nProofs from the live tree, among ${withCommas(state.stats().keys)} keys\n`);
  const [{ proof }, { proof: absence }] = await Promise.all([state.prove(ALICE), state.prove(MALLORY)]);
  const holds = (value: string): boolean => verifyInclusion(root, ALICE, Buffer.from(value), proof);
  report(`inclusion: alice holds 75 at version ${version}`, proof, holds('75'));
  report(`exclusion: mallory is absent at version ${version}`, absence, verifyExclusion(root, MALLORY, absence));
  report(`a lie: alice holds 100 at version ${version}`, proof, holds('100'), false);
  return past;
}

async function showPastProof(history: Hyades, { version, root }: Commit): Promise<void> {
  print('\nA proof at a past version, from the snapshot files alone\n');
  const { proof } = await history.prove(ALICE, { version });
  const isAccepted = verifyInclusion(root, ALICE, Buffer.from('100'), proof);
  report(`inclusion: alice held 100 at version ${version}`, proof, isAccepted);
}

export async function runTour(): Promise<void> {
  const backend = capabilities().native ? 'native' : 'js';
  await using(Pleiades.open({ backend, keepValues: true }), showBlock);
  await showRoots();
  await interruptible('removing the temporary directory', async () => {
    const directory = await mkdtemp(join(tmpdir(), 'aldbaran-demo-'));
    try {
      const past = await using(Pleiades.open({ backend, directory }), showLiveProofs);
      await using(Hyades.open({ directory }), (history) => showPastProof(history, past));
    } finally {
      await rm(directory, { recursive: true, force: true });
    }
  });
}
