// The `aldbaran/ethereumjs` entry point. It needs the optional peer @ethereumjs/util.
export { accountKey, type AccountRecord, codeKey, decodeAccount, storageKey } from './adapters/ethereumjs/layout.js';
export { AldbaranStateManager, type AldbaranStateManagerOptions } from './adapters/ethereumjs/state-manager.js';
