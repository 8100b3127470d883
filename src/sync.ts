// aldbaran/sync: fetches one state from proof servers that need not be trusted, and then the blocks after it.
import { checkNoOptions } from './commitment/extras.js';
import { checkOptions } from './commitment/guards.js';
import { owned } from './commitment/owned.js';
import type { Pleiades } from './pleiades/pleiades.js';
import type { Owned } from './results.js';
import { CatchUp } from './service/sync/catch-up.js';
import { Download } from './service/sync/download.js';
import { SERVER_OPTIONS } from './service/sync/peers.js';
import type { CatchUpOptions, CatchUpResult, SyncOptions, SyncResult } from './service/sync/types.js';
import { Importer, resolveTarget, TARGET_OPTIONS } from './snapshot/import/importer.js';

export type * from './service/sync/types.js';
export type { ImportProgress } from './snapshot/import/importer.js';

/**
 * Makes a new directory a store whose first version is `version`. One honest server is enough.
 *
 * @example
 * await sync({ urls: ['http://127.0.0.1:7450'], directory: 'copy', version: 7, root: trustedRoot });
 */
export async function sync(options: SyncOptions, ...extra: []): Promise<Owned<SyncResult>> {
  checkNoOptions('sync', extra, 'all options go in its first argument');
  checkOptions('options', options, ['directory', ...SERVER_OPTIONS, ...TARGET_OPTIONS]);
  const target = resolveTarget(options.directory, options);
  const download = new Download(target, options);
  const commit = await Importer.run(target, (importer) => download.run(importer));
  return owned({ ...commit, faults: download.peers.faults });
}

/**
 * Commits the blocks that servers have after the store's newest, and checks each root before it does.
 *
 * @example
 * await catchUp(state, { urls, rootOf: (version) => headers.get(version).stateRoot });
 */
export async function catchUp(state: Pleiades, options: CatchUpOptions, ...extra: []): Promise<Owned<CatchUpResult>> {
  checkNoOptions('catchUp', extra, 'all options go in its second argument');
  return owned(new CatchUp(state, options).run());
}
