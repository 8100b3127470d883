// What the proof server and the light client agree on. It runs in browsers too. In JSON, bytes travel as 0x hex.

export const PATHS = {
  versions: '/v1/versions',
  root: '/v1/root',
  value: '/v1/value',
  key: '/v1/proof/key',
  many: '/v1/proof/many',
  range: '/v1/proof/range',
  changes: '/v1/proof/changes',
  changePage: '/v1/proof/change-page',
  scan: '/v1/proof/scan',
  chunk: '/v1/chunk',
  blocks: '/v1/blocks',
} as const;

/** The server's default limits, which the client's batches stay within. */
export const DEFAULT_MAX_KEYS = 1000;
export const DEFAULT_MAX_BODY_BYTES = 2 ** 20;

/** A page of blocks ends once it has this many bytes of keys and values. */
export const BLOCKS_PAGE_BYTES = 2 ** 21;

/** A timer set for longer fires at once. */
export const MAX_TIMEOUT_MS = 2 ** 31 - 1;
