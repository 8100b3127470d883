// The three long queries, each in a form that can go on from its last item.
import { compareHashes, copyBytes } from '../commitment/bits.js';
import { checkKey, checkOptions, checkVersion, describe } from '../commitment/guards.js';
import { rangeError, typeError } from '../errors.js';
import { diffTrees, leavesOf } from '../proof/walk.js';
import type { VersionOption } from '../results.js';
import { nearestCommit } from '../snapshot/directory/versions.js';
import { KeyHistory, resolveFrom, type KeyWrite } from './key-history.js';
import type { Iteration } from './reader.js';
import type { StoredTrees } from './stored-tree.js';
import type { Difference, SignalOption, StateEntry, VersionRange } from './types.js';

export function versionOf(options: VersionOption, others: readonly string[] = []): number | undefined {
  checkOptions('options', options, ['version', ...others]);
  if (options.version !== undefined) checkVersion(options.version);
  return options.version;
}

export function rangeOf(options: VersionRange, others: readonly string[]): VersionRange {
  checkOptions('options', options, ['from', 'to', ...others]);
  const { from, to } = options;
  if (from !== undefined) checkVersion(from, 'from');
  if (to !== undefined) checkVersion(to, 'to');
  if ((from ?? 0) > (to ?? Infinity)) throw rangeError(`from must not be above to, got ${from} and ${to}`);
  return { from, to };
}

function signalOf({ signal }: SignalOption): AbortSignal | undefined {
  if (signal === undefined || typeof signal?.throwIfAborted === 'function') return signal;
  throw typeError(`signal must be an AbortSignal, got ${describe(signal)}`);
}

export function entriesIteration(
  trees: StoredTrees,
  options: VersionOption & SignalOption,
): Iteration<Uint8Array, StateEntry> {
  const version = versionOf(options, ['signal']);
  return {
    signal: signalOf(options),
    versions: () => [version],
    *steps([{ tree }], after) {
      for (const leaf of trees.ascending(leavesOf(tree, after))) {
        if (!after || compareHashes(leaf.keyHash, after) > 0)
          yield [leaf.keyHash, { ...trees.read(leaf), version: leaf.version }];
      }
    },
  };
}

export function diffIteration(
  trees: StoredTrees,
  from: number,
  to: number,
  options: SignalOption,
): Iteration<Uint8Array, Difference> {
  checkVersion(from, 'from');
  checkVersion(to, 'to');
  checkOptions('options', options, ['signal']);
  return {
    signal: signalOf(options),
    versions: () => [from, to],
    *steps([older, newer], last) {
      for (const change of trees.ascending(diffTrees(older.tree, newer.tree))) {
        if (last && compareHashes(change.keyHash, last) <= 0) yield undefined;
        else {
          const [before, after] = [change.before, change.after].map((leaf) => leaf && trees.read(leaf));
          yield [change.keyHash, { key: (before ?? after)!.key, before: before?.value, after: after?.value }];
        }
      }
    },
  };
}

export function keyHistoryIteration(
  trees: StoredTrees,
  callersKey: Uint8Array,
  options: VersionRange & SignalOption,
): Iteration<number, KeyWrite> {
  checkKey(callersKey);
  const key = copyBytes(callersKey);
  const range = rangeOf(options, ['signal']);
  let from = 0;
  return {
    signal: signalOf(options),
    isOverPast: true,
    versions() {
      const to = range.to ?? Infinity;
      from = resolveFrom(trees.chain, range.from, to);
      const last = nearestCommit(trees.chain, to, -1)?.commit.version;
      return last === undefined ? [] : [last];
    },
    *steps([last], after) {
      const next = after === undefined ? from : after + 1;
      if (!last || next > last.version) return;
      const rest = { from: resolveFrom(trees.chain, next, last.version), to: last.version };
      for (const write of new KeyHistory(trees, key, rest).steps()) yield write && [write.version, write];
    },
  };
}
