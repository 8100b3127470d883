export const HASH_BYTES = 32;
export const HASH_BITS = 256;
/** The depth in a leaf's salt; no inner node can have it. */
export const LEAF_DEPTH = 0xfff;
export const MAX_VERSION = 2 ** 52 - 1;
export const MAX_KEY_BYTES = 64 * 1024;
export const MAX_VALUE_BYTES = 64 * 1024 * 1024;
