// aldbaran/sync: fetches one state from proof servers, trusting none of them.
import { checkNoOptions } from './commitment/extras.js';
import { checkInteger, checkListener, checkOptions, describe } from './commitment/guards.js';
import { owned } from './commitment/owned.js';
import { rangeError, typeError } from './errors.js';
import type { Owned } from './results.js';
import { Download } from './service/sync/download.js';
import { Source } from './service/sync/source.js';
import type { SyncOptions, SyncResult } from './service/sync/types.js';
import { Importer, resolveTarget, TARGET_OPTIONS } from './snapshot/import/importer.js';

export type * from './service/sync/types.js';
export type { ImportProgress } from './snapshot/import/importer.js';

const OWN_OPTIONS = ['urls', 'directory', 'onFault', 'timeoutMs', 'giveUpMs', 'headers', 'fetch'];
const MAX_SERVERS = 64;

function sourcesOf({ urls, timeoutMs, headers, fetch }: SyncOptions): Source[] {
  if (!Array.isArray(urls)) throw typeError(`urls must be an array of servers' URLs, got ${describe(urls)}`);
  const sources = Array.from(urls, (url: string | URL) => new Source({ url, timeoutMs, headers, fetch }));
  const distinct = [...new Map(sources.map((source) => [source.url, source])).values()];
  if (distinct.length >= 1 && distinct.length <= MAX_SERVERS) return distinct;
  throw rangeError(`urls must name 1 to ${MAX_SERVERS} servers, got ${distinct.length}`);
}

/**
 * Makes a new directory a store whose first version is `version`. One honest server is enough.
 *
 * @example
 * await sync({ urls: ['http://127.0.0.1:7450'], directory: 'copy', version: 7, root: trustedRoot });
 */
export async function sync(options: SyncOptions, ...extra: []): Promise<Owned<SyncResult>> {
  checkNoOptions('sync', extra, 'all options go in its first argument');
  checkOptions('options', options, [...OWN_OPTIONS, ...TARGET_OPTIONS]);
  const { giveUpMs = 30_000, onFault } = options;
  checkInteger('giveUpMs', giveUpMs, 0);
  checkListener('onFault', onFault);
  const target = resolveTarget(options.directory, options);
  const download = new Download(target, sourcesOf(options), giveUpMs, onFault);
  const commit = await Importer.run(target, (importer) => download.run(importer));
  return owned({ ...commit, faults: download.faults });
}
