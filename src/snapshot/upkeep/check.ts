// Checks a whole store: every byte against its checksum, and every kept version against its root.
import { copyBytes, equalHashes } from '../../commitment/bits.js';
import { checkNoOptions } from '../../commitment/extras.js';
import { checkHash, checkInteger, checkListener, checkOptions } from '../../commitment/guards.js';
import { owned } from '../../commitment/owned.js';
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import { resolveSuite, type HashOption } from '../../commitment/suite.js';
import { AldbaranError } from '../../errors.js';
import type { Commit, Owned } from '../../results.js';
import { toHex } from '../../runtime/hex.js';
import { Pacer } from '../../runtime/pacer.js';
import { resolveDirectory } from '../directory/names.js';
import { newestCommit } from '../reader/versions.js';
import { lastCommit } from '../format/record.js';
import { Chain } from '../reader/chain.js';
import { emptyTally, findWholeTree, type CheckTask, type Tally } from './check-tasks.js';
import { auditTables } from './table-audit.js';
import {
  checkThreads,
  runTasks,
  threadsFor,
  walkPageBytes,
  type ProgressListener,
  type Weighted,
} from './task-pool.js';

/** For `check`. */
export interface CheckOptions {
  hash?: HashOption;
  /** A trusted root, which the newest version must have. */
  root?: Uint8Array;
  /** Versions more writes than this after a snapshot are skipped. By default none is. */
  maxRebuildWrites?: number;
  /** By default, one for each core up to 16, and one alone for a small store. */
  threads?: number;
  onProgress?: ProgressListener;
}

/** What `check` went through and found sound. */
export interface CheckResult {
  latest: Commit | undefined;
  /** Whose roots were recomputed. */
  versions: number;
  /** Versions more than `maxRebuildWrites` after a snapshot. Their rows were held against checksums only. */
  skippedVersions: number;
  files: number;
  bytes: number;
  /** In the newest version that was not skipped. */
  keys: number;
  /** How many tables were audited in that version. Left out for a store that has never had any. */
  tables?: number;
}

/** A task goes over its partitions once for each snapshot, so it takes few enough that their bytes stay cached. */
const PARTITION_TASK_BYTES = 8 * 2 ** 20;
/** Each such task also reads every footer and index. A footer costs it as much as this many bytes of index. */
const RECORD_COST_BYTES = 50_000;
const FILE_TASK_BYTES = 256 * 2 ** 20;
/** For progress alone. */
const CHECKSUM_SPEEDUP = 16;

interface Plan {
  fileTasks: Weighted<Extract<CheckTask, { kind: 'check files' }>>[];
  bytes: number;
  indexBytes: number;
}

function* planFiles(chain: Chain, newest: number): Generator<undefined, Plan> {
  const plan: Plan = { fileTasks: [], bytes: 0, indexBytes: 0 };
  for (let sequence = Math.max(chain.catalog.through, 1); sequence <= newest; sequence++) {
    chain.catalog.vouch(sequence);
    const isArchive = sequence <= chain.catalog.through;
    const { fileBytes } = isArchive ? chain.catalog.archive! : chain.catalog.footer(sequence);
    for (const record of isArchive ? chain.catalog.archived : [chain.catalog.footer(sequence)]) {
      plan.indexBytes += lastCommit(record).indexEnd - record.start.indexEnd;
    }
    if ((plan.fileTasks.at(-1)?.task.bytes ?? Infinity) >= FILE_TASK_BYTES) {
      plan.fileTasks.push({ task: { kind: 'check files', sequences: [], bytes: 0 }, weight: 0 });
    }
    const last = plan.fileTasks[plan.fileTasks.length - 1];
    last.task.sequences.push(sequence);
    last.weight = (last.task.bytes += fileBytes) / CHECKSUM_SPEEDUP;
    plan.bytes += fileBytes;
    yield;
  }
  return plan;
}

const countsOf = ({ tableSightings: _sightings, ...counts }: Tally): Omit<Tally, 'tableSightings'> => counts;

async function checkChain(chain: Chain, options: CheckOptions): Promise<CheckResult> {
  const { root, maxRebuildWrites: maxWrites = Infinity, onProgress } = options;
  const newest = newestCommit(chain);
  const latest = newest && { version: newest.commit.version, root: copyBytes(newest.commit.root) };
  if (root && !(latest && equalHashes(latest.root, root))) {
    const found = latest
      ? `has the root ${toHex(latest.root)} at its newest version, ${latest.version}`
      : 'holds no version';
    throw new AldbaranError('ROOT_MISMATCH', `${chain.directory} ${found}; expected ${toHex(root)}`);
  }
  const tally = emptyTally();
  if (!newest) return { latest, ...countsOf(tally) };
  chain.useSuiteOf(newest.record);
  const scope = { recordCount: chain.catalog.count, maxWrites };
  const { fileTasks, bytes, indexBytes } = await new Pacer().run(planFiles(chain, newest.record.sequence));
  const wholeTree = await new Pacer().run(findWholeTree(chain, scope));
  const threads = threadsFor(chain, { threads: options.threads, bytes, needsSuite: true });
  const wanted = bytes / Math.max(PARTITION_TASK_BYTES, scope.recordCount * RECORD_COST_BYTES + indexBytes);
  const count = Math.min(PARTITION_COUNT, 2 ** Math.round(Math.log2(Math.max(wanted, 2 * threads - 1))));
  const [width, taskBytes] = [PARTITION_COUNT / count, bytes / count];
  const readsAhead = 2 * taskBytes <= walkPageBytes(chain, taskBytes);
  const tasks: Weighted<CheckTask>[] = [
    ...fileTasks,
    { task: { kind: 'check roots', ...scope }, weight: indexBytes },
    ...Array.from({ length: count }, (_, i): Weighted<CheckTask> => {
      return {
        task: { kind: 'check partitions', ...scope, first: i * width, end: (i + 1) * width, readsAhead, wholeTree },
        weight: taskBytes,
      };
    }),
  ];
  await runTasks(chain, newest.record, tasks, { threads, bytes, taskBytes, needsSuite: true, onProgress }, (part) => {
    for (const field of Object.keys(tally) as (keyof Tally)[]) tally[field] += part[field];
  });
  if (tally.tableSightings === 0) return { latest, ...countsOf(tally) };
  return { latest, ...countsOf(tally), tables: await new Pacer().run(auditTables(chain, newest, maxWrites)) };
}

/**
 * Rejects at the first fault, naming the file. It only reads, and works beside a live writer.
 *
 * @example
 * const { versions } = await check('store', { root: trustedRoot });
 */
export async function check(directory: string, options: CheckOptions = {}, ...extra: []): Promise<Owned<CheckResult>> {
  checkNoOptions('check', extra, 'all options go in its second argument');
  checkOptions('options', options, ['hash', 'root', 'maxRebuildWrites', 'threads', 'onProgress']);
  const { hash, maxRebuildWrites, threads, onProgress } = options;
  if (options.root !== undefined) checkHash('root', options.root);
  if (maxRebuildWrites !== undefined) checkInteger('maxRebuildWrites', maxRebuildWrites, 0);
  checkThreads(threads);
  checkListener('onProgress', onProgress);
  const root = options.root && copyBytes(options.root);
  const chain = Chain.open(resolveDirectory(directory), hash === undefined ? undefined : resolveSuite(hash));
  return owned(
    chain
      .attempt(() => checkChain(chain, { root, maxRebuildWrites, threads, onProgress }))
      .finally(() => chain.close()),
  );
}
