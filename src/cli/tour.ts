// The package's main job in a few seconds: a block of transfers, a table, a pin, roots, proofs and a backup.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildRuns, phasesOf, type Span, type Workload } from '../bench/workload.js';
import { equalHashes } from '../commitment/bits.js';
import { AldbaranError, ProofError } from '../errors.js';
import { backup, capabilities, check, Hyades, Pleiades } from '../index.js';
import type { Backend, PackedWrites, PleiadesInfo } from '../pleiades/types.js';
import type { StateReader } from '../state/reader.js';
import type { View } from '../state/view.js';
import type { Commit } from '../results.js';
import { verifyExclusion, verifyInclusion, verifyScan } from '../verify.js';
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

function balanceOf(state: StateReader, name: string): number {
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

async function showTable(state: Pleiades): Promise<void> {
  const block = state.view();
  for (const [key, value] of Object.entries({ 'alice/usdc': '25', 'bob/atom': '7', 'alice/atom': '10' })) {
    block.table('bank').put(Buffer.from(key), Buffer.from(value));
  }
  const { root } = await block.commit();
  print('A scan of the table "bank" for the prefix alice/, and its proof\n');
  const range = { prefix: Buffer.from('alice/') };
  const bank = state.table('bank');
  for (const { key, value } of bank.scan(range)) printIndented(`${Buffer.from(key)}  ${Buffer.from(value)}`);
  const { proof } = await bank.proveScan(range);
  const { entries, complete } = verifyScan(root, 'bank', range, proof);
  report(`scan: alice has these ${entries.length} rows and no other`, proof, complete);
  print('');
}

async function showPin(state: Pleiades): Promise<void> {
  const pinned = await state.pin();
  try {
    const block = state.view();
    transfer(block, 'alice', 'bob', 70);
    const { version } = await block.commit();
    print('A pin keeps one version readable while the chain goes on\n');
    printIndented(`the store  version ${version}, alice ${balanceOf(state, 'alice')}`);
    printIndented(`the pin    version ${pinned.version}, alice ${balanceOf(pinned, 'alice')}`);
    print('');
  } finally {
    pinned.release();
  }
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

async function showBackup(state: Pleiades, directory: string, target: string): Promise<void> {
  await state.flush();
  const { version } = await backup(directory, target);
  await check(target, { root: state.latest!.root });
  print('\nA backup of the open store\n');
  printIndented(`version ${version} is backed up, and every byte of it is checked against the root`);
}

async function showPastProof(history: Hyades, { version, root }: Commit): Promise<void> {
  print("\nA proof at a past version, from the backup's files alone\n");
  const { proof } = await history.prove(ALICE, { version });
  const isAccepted = verifyInclusion(root, ALICE, Buffer.from('100'), proof);
  report(`inclusion: alice held 100 at version ${version}`, proof, isAccepted);
}

export async function runTour(): Promise<void> {
  const backend = capabilities().native ? 'native' : 'js';
  await using(Pleiades.open({ backend, keepValues: true }), async (state) => {
    await showBlock(state);
    await showTable(state);
    await showPin(state);
  });
  await showRoots();
  await interruptible('removing the temporary directory', async () => {
    const scratch = await mkdtemp(join(tmpdir(), 'aldbaran-demo-'));
    const [directory, copy] = ['store', 'backup'].map((name) => join(scratch, name));
    try {
      const past = await using(Pleiades.open({ backend, directory }), async (state) => {
        const first = await showLiveProofs(state);
        await showBackup(state, directory, copy);
        return first;
      });
      await using(Hyades.open({ directory: copy }), (history) => showPastProof(history, past));
    } finally {
      await rm(scratch, { recursive: true, force: true });
    }
  });
}
