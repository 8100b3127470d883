// The `aldbaran/level` entry point. It needs the optional peer abstract-level.
export { AldbaranLevel, type AldbaranLevelOptions } from './adapters/level/level.js';
