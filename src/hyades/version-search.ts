// The queries that look through many versions. They keep what they have found when files are added or moved, as a
// search that started again each time would never end beside a busy writer.
import { equalHashes } from '../commitment/bits.js';
import { partitionPoint } from '../runtime/search.js';
import { FolderRoots, prefixOf, readFolderRoots } from '../snapshot/directory/folder-roots.js';
import { SNAPSHOTS_PER_FOLDER } from '../snapshot/directory/names.js';
import type { Chain } from '../snapshot/reader/chain.js';
import { commitsFrom, nearestCommit, unbrokenFrom, type Located } from '../snapshot/reader/versions.js';
import type { Reader, Steps } from './reader.js';

/** The kept versions in the range, ascending, as they are at one moment. */
export function listVersions<Item>(
  reader: Reader,
  { from, to, limit }: { from: number; to: number; limit: number },
  describe: (place: Located) => Item,
  versionOf: (item: Item) => number,
): Promise<Item[]> {
  const { chain } = reader;
  const { catalog } = chain;
  let found: Item[] = [];
  let { branch, archive } = catalog;
  function dropLost(): void {
    if (catalog.branch !== branch) found = [];
    else if (catalog.archive !== archive) {
      const edge = unbrokenFrom(chain, Infinity);
      let kept = -1;
      found = found.filter((item) => {
        const version = versionOf(item);
        if (kept < version && version < edge) kept = nearestCommit(chain, version, 1)!.commit.version;
        return version === kept || version >= edge;
      });
    }
    ({ branch, archive } = catalog);
  }
  return reader.run(function* () {
    for (let generation; generation !== catalog.generation; chain.refresh()) {
      ({ generation } = catalog);
      dropLost();
      for (const place of commitsFrom(chain, found.length > 0 ? versionOf(found.at(-1)!) + 1 : from, 1)) {
        if (place.commit.version > to || found.length === limit) break;
        yield void found.push(describe(place));
        if (catalog.generation !== generation) break;
      }
    }
    return found;
  });
}

function* rootsUpTo(chain: Chain, last: number): Steps<FolderRoots> {
  const { catalog, derived } = chain;
  const { branch } = catalog;
  const first = last - (last % SNAPSHOTS_PER_FOLDER);
  const key = `roots ${first}`;
  const isFull = last + 1 === first + SNAPSHOTS_PER_FOLDER && last > catalog.through;
  const start = (): FolderRoots =>
    isFull ? readFolderRoots(chain.directory, catalog.footer(last)) : new FolderRoots();
  const roots = derived.get<FolderRoots>(key) ?? derived.set(key, start());
  for (let sequence; (sequence = Math.max(first, roots.last + 1)) <= last && catalog.branch === branch; yield) {
    const record = catalog.recordOf(sequence);
    if (record) {
      catalog.vouch(sequence);
      roots.add(record);
    }
    roots.last = sequence;
    derived.set(key, roots);
  }
  return roots;
}

/** The last sequence up to this one that compaction has not dropped, or 0. */
function keptUpTo({ catalog: { archived, through } }: Chain, sequence: number): number {
  if (sequence >= through) return sequence;
  const count = partitionPoint(archived.length, (index) => archived.at(index)!.sequence <= sequence);
  return count === 0 ? 0 : archived.at(count - 1)!.sequence;
}

/** The newest kept version with the root. */
export function findRoot(reader: Reader, root: Uint8Array): Promise<Located | undefined> {
  const { chain } = reader;
  const { catalog } = chain;
  const prefix = prefixOf(root);
  let [branch, last] = [-1, 0];
  return reader.run(function* () {
    for (;;) {
      if (branch !== catalog.branch) ({ branch, newest: last } = catalog);
      if ((last = keptUpTo(chain, last)) <= 0) return undefined;
      const { prefixes, versions } = yield* rootsUpTo(chain, last);
      if (branch !== catalog.branch) continue;
      for (let at = prefixes.length; at > 0 && (at = prefixes.lastIndexOf(prefix, at - 1)) >= 0;) {
        const place = nearestCommit(chain, versions[at], 1);
        if (place?.commit.version === versions[at] && equalHashes(place.commit.root, root)) return place;
      }
      last -= (last % SNAPSHOTS_PER_FOLDER) + 1;
      yield;
    }
  });
}
