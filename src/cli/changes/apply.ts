// Commits a change file to a store.
import { statSync } from 'node:fs';
import { isBuiltInHash } from '../../commitment/suite.js';
import { AldbaranError, typeError } from '../../errors.js';
import { Pleiades } from '../../index.js';
import type { PleiadesOptions } from '../../pleiades/types.js';
import { nameOfInput } from '../input/problems.js';
import { isOutputClosed, note, outputDrained, warn } from '../../terminal/output.js';
import type { ReportProgress } from '../../terminal/progress.js';
import { printCommit, withHistory } from '../store.js';
import { CommittedVersions } from './committed.js';
import { CommitPipeline } from './pipeline.js';
import { checkVersionOrder, FallingVersion, readChanges } from './reader.js';
import type { ChangeFileOptions } from './rows.js';

export interface ApplyOptions extends ChangeFileOptions {
  store: PleiadesOptions;
  /** For a file without versions. */
  version?: number;
  skipCommitted?: boolean;
  json?: boolean;
  onProgress: ReportProgress;
  signal: AbortSignal;
}

function alreadyCommitted(version: number, newest: number): AldbaranError {
  const advice = 'pass --skip-committed to go on after it, or roll the store back';
  return new AldbaranError('INVALID_VERSION', `cannot commit version ${version}: the store is at ${newest}; ${advice}`);
}

/** Unless told otherwise, a directory goes on in its own hash suite. */
async function openStore(options: PleiadesOptions): Promise<Pleiades> {
  if (options.hash !== undefined || options.directory === undefined) return Pleiades.open(options);
  // Whatever keeps a reader out, the writer either mends or reports.
  const stored = await withHistory(options.directory, async ({ hash }) => hash).catch(() => undefined);
  return Pleiades.open({ ...options, hash: isBuiltInHash(stored) ? stored : undefined });
}

function canBeReadTwice(path: string): boolean {
  try {
    return path !== '-' && !path.startsWith('/dev/') && statSync(path).isFile();
  } catch {
    // Reading it will say why.
    return false;
  }
}

export async function applyChanges(path: string, options: ApplyOptions): Promise<void> {
  const { directory } = options.store;
  if (directory !== undefined && canBeReadTwice(path)) {
    const onProgress: ReportProgress = (done, total, detail) =>
      options.onProgress(done, total, detail ?? 'checking the order of versions');
    await checkVersionOrder(path, { ...options, onProgress });
  }
  const failure = new AbortController();
  const signal = AbortSignal.any([options.signal, failure.signal]);
  let rows = 0;
  const parts = readChanges(path, {
    ...options,
    signal,
    onProgress: (done, total, detail) => options.onProgress(done, total, detail ?? `${rows.toLocaleString('en')} rows`),
    onWarning: (message, line) => warn(`${nameOfInput(path)}, line ${line}: ${message}`),
  });
  let pipeline: CommitPipeline | undefined;
  let committed: CommittedVersions | undefined;
  let resumedVersion = -1;
  let newestVersion = -1;
  let skipped = 0;
  try {
    for await (const part of parts) {
      if (part.version !== undefined && options.version !== undefined) {
        throw typeError('--version is for a file without versions, and this file has them');
      }
      // Opened only now, so that a wrong file or flag leaves no directory behind.
      if (!pipeline) {
        const state = await openStore(options.store);
        resumedVersion = state.latest?.version ?? -1;
        pipeline = new CommitPipeline(state, failure, (commit) => printCommit(options, commit));
      }
      signal.throwIfAborted();
      rows += part.writes.length;
      const version = part.version ?? options.version;
      if (version === undefined && options.skipCommitted)
        throw typeError('--skip-committed needs versions or --version');
      if (version !== undefined && version <= resumedVersion) {
        if (!options.skipCommitted) throw alreadyCommitted(version, resumedVersion);
        committed ??= await CommittedVersions.open(options.store, version, signal);
        await committed.add(version, part.writes, part.isLast);
        if (part.isLast) skipped++;
        continue;
      }
      await committed?.compareBelow(Infinity);
      pipeline.stage(part.writes);
      if (part.isLast) {
        await pipeline.commit(version, part.root);
        newestVersion = version ?? newestVersion;
      }
      await outputDrained();
      if (isOutputClosed() && directory === undefined) break;
    }
    committed?.warnOfUncompared();
  } catch (error) {
    if (error instanceof FallingVersion && error.version <= newestVersion) {
      const remedy = 'roll the store back to a version before that, or start a new directory';
      error.message += `. The roots from version ${error.version} on lack this row${directory ? `: ${remedy}` : ''}`;
    }
    throw error;
  } finally {
    await committed?.close();
    await pipeline?.close();
  }
  if (skipped > 0) note(`skipped ${skipped} of the file's versions; the store was at ${resumedVersion} already`);
}
