import { onTestFinished } from 'vitest';
import { capabilities, Pleiades } from '../../dist/index.js';

export const { native: HAS_ADDON, kernels: KERNELS, reason: NO_ADDON_REASON } = capabilities();

export const BACKENDS = ['native', 'js'] as const;

export function skipWithoutAddon(context) {
  context.skip(!HAS_ADDON, `the addon is not built: ${NO_ADDON_REASON}`);
}

/** A store that is closed when the test ends. A test that asks for the native one is skipped without the addon. */
export async function openStore(context, options = {}) {
  if (options.backend === 'native' || options.kernel) skipWithoutAddon(context);
  const state = await Pleiades.open({ threads: 2, ...(HAS_ADDON ? {} : { backend: 'js' }), ...options });
  onTestFinished(() => state.close().catch(() => {}));
  return state;
}

/** Fixed-width writes for writePacked: key n is the 4 bytes of n, so that big blocks are quick to make. */
export function packedBlock(random, count, keyCount, deleteEvery = 8) {
  const keys = Uint32Array.from({ length: count }, () => random(keyCount));
  const values = Uint32Array.from({ length: count }, () => random(2 ** 31));
  const deletes = Uint8Array.from({ length: count }, () => Number(random(deleteEvery) === 0));
  return {
    keys: new Uint8Array(keys.buffer),
    keySize: 4,
    values: new Uint8Array(values.buffer),
    valueSize: 4,
    deletes,
  };
}

export function unpack({ keys, keySize, values, valueSize, deletes }) {
  return Array.from(deletes, (isDelete, row) => ({
    key: keys.slice(row * keySize, (row + 1) * keySize),
    value: isDelete ? undefined : values.slice(row * valueSize, (row + 1) * valueSize),
  }));
}
