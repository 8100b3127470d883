// The options of reads and writes. They change nothing: one that agrees with what the call does is accepted, and any
// other refused. These calls are hot, so they declare two plain parameters, `options` and whatever comes after it.
import { equalHashes } from '../commitment/bits.js';
import { HASH_BYTES } from '../commitment/constants.js';
import { extraFields, type Fields, isCollection, refuseFields, refusePromise } from '../commitment/extras.js';
import { checkHash, checkVersion, describe, isBytes } from '../commitment/guards.js';
import { rangeError, typeError } from '../errors.js';

/** The state that a read answers for. */
export interface Identity {
  /** Such as 'the newest version'. */
  name: string;
  version: number;
  /** Undefined while it is not computed. */
  root: Uint8Array | undefined;
  hash: string;
  isPast?: boolean;
  /** What outlives the state's views, so that they do not each repeat a warning. */
  owner: object;
}

const PAST_READS = new Set(['get', 'has', 'getMany', 'prove', 'proveMany', 'proveRange']);
const BLOCK_ADVICE = 'a block takes its version from commit({ version }) or root({ version })';

const warningsGiven = new WeakMap<object, Set<string>>();

/** `Array.from(keys, get)` makes the very call that `get(key, version)` does, so neither can be refused. */
function warnOfBareNumber(owner: object, call: string, advice: string): void {
  const message = `${call}() ignores a number after its arguments, which may be the index that Array.from passes; ${advice}`;
  const given = warningsGiven.get(owner) ?? new Set();
  if (given.has(message)) return;
  warningsGiven.set(owner, given.add(message));
  process.emitWarning(message, { code: 'ALDBARAN_IGNORED_NUMBER' });
}

const couldBeIndex = (options: unknown): boolean => Number.isSafeInteger(options) && (options as number) >= 0;

/** A version may stand bare, where it cannot be an index. */
function fieldsOf(call: string, options: unknown, next: unknown): Fields {
  refusePromise(call, [options, next]);
  const fields = extraFields(call, [options, next]);
  if (typeof options === 'bigint' || (typeof options === 'number' && !couldBeIndex(options)))
    fields.version ??= options;
  if (typeof fields.version === 'bigint') fields.version = Number(fields.version);
  return fields;
}

function adviceFor(call: string, state: Identity): string {
  if (state.isPast) return 'history.at() gives other states';
  const pastCall = PAST_READS.has(call) ? `history.${call}(…, { version })` : 'history.at({ version })';
  return `for another state, open the directory with Hyades and call ${pastCall}`;
}

export function checkState(call: string, fields: Fields, state: Identity): void {
  // The result of a commit or of a proof may stand for its state.
  const { version, root, hash, signal, proof: _proof, value: _value, ...unknown } = fields;
  refuseFields(call, unknown, `it answers for ${state.name}, and ${adviceFor(call, state)}`);
  if (version !== undefined && version !== state.version) {
    const problem = `${call}() answers for ${state.name}, ${state.version}, and not for ${describe(version)}`;
    throw rangeError(`${problem}; ${adviceFor(call, state)}`, state.isPast ? 'INVALID_ARGUMENT' : 'INVALID_VERSION');
  }
  if (root !== undefined) {
    checkHash('root', root);
    if (!state.root || !equalHashes(root, state.root)) {
      const problem = `${call}() answers for ${state.name}, whose root is ${state.root ? 'another' : 'not known yet'}`;
      throw rangeError(`${problem}; for a state by its root, call history.at({ root }) of Hyades`);
    }
  }
  if (hash !== undefined && (Object(hash).name ?? hash) !== state.hash) {
    throw typeError(`${call}() uses the store's hash, "${state.hash}"; Pleiades.open({ hash }) chooses it`);
  }
  (signal as AbortSignal | undefined)?.throwIfAborted?.();
}

export function checkReadOptions(call: string, options: unknown, next: unknown, state: Identity): void {
  if (isCollection(next)) return;
  const fields = fieldsOf(call, options, next);
  // After the key of a proof, which names its own root, such bytes are more likely the value.
  if (isBytes(options) && options.length === HASH_BYTES && call !== 'prove') fields.root ??= options;
  checkState(call, fields, state);
  if (couldBeIndex(options) && options !== state.version) {
    warnOfBareNumber(state.owner, call, `it answers for ${state.name}, and ${adviceFor(call, state)}`);
  }
}

/** The version that a block's writes were said to be for, which its commit must then have. */
export class WrittenFor {
  readonly #owner: object;
  #version: number | undefined;

  constructor(owner: object) {
    this.#owner = owner;
  }

  /** Checks a write's options. What it returns is for `note`, once the write has been made. */
  versionIn(call: string, options: unknown, next: unknown): number | undefined {
    return options === undefined && next === undefined ? undefined : this.#versionIn(call, options, next);
  }

  #versionIn(call: string, options: unknown, next: unknown): number | undefined {
    if (isCollection(next)) return undefined;
    const { version, ...unknown } = fieldsOf(call, options, next);
    refuseFields(call, unknown, BLOCK_ADVICE);
    if (couldBeIndex(options)) warnOfBareNumber(this.#owner, call, BLOCK_ADVICE);
    if (version === undefined) return undefined;
    checkVersion(version);
    this.check(version);
    return version;
  }

  note(version: number | undefined): void {
    if (version !== undefined) this.#version = version;
  }

  check(version: number): void {
    if (this.#version === undefined || version === this.#version) return;
    const problem = `this block has a write that was made for version ${this.#version}, not ${version}`;
    throw rangeError(`${problem}; ${BLOCK_ADVICE}`, 'INVALID_VERSION');
  }

  clear(): void {
    this.#version = undefined;
  }
}
