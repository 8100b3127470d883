// Options given to calls of the live store that declare none. One that agrees with what the call does is accepted.
import { equalHashes } from '../commitment/bits.js';
import { HASH_BYTES } from '../commitment/constants.js';
import { extraFields, type Fields, isFromIteration, refuseFields } from '../commitment/extras.js';
import { checkHash, checkVersion, describe, isBytes } from '../commitment/guards.js';
import { rangeError, typeError } from '../errors.js';
import type { RangeOptions } from '../proof/build.js';

/** The state that a read answers for. */
export interface ReadState {
  /** Such as 'the newest version'. */
  name: string;
  version: number;
  /** Undefined while it is not computed. */
  root: Uint8Array | undefined;
  hash: string;
}

const PAST_READS = new Set(['get', 'has', 'getMany', 'prove', 'proveMany', 'proveRange']);

let nextIndex = 0;

/** `Array.from` and the iterator helpers pass an index alone. Only its counting up from 0 tells it from a version. */
function isIndex(extra: number): boolean {
  const isInStep = extra === 0 || extra === nextIndex;
  nextIndex = isInStep ? extra + 1 : 0;
  return isInStep;
}

/** The fields of the extra arguments, among them a version or a root that stands bare. */
function namedExtras(call: string, args: IArguments, declared: number): Fields {
  const fields = extraFields(call, args, declared);
  const extra: unknown = args[declared];
  if (declared === 0 || isFromIteration(args, declared)) return fields;
  if (typeof extra === 'bigint' || (typeof extra === 'number' && !isIndex(extra))) fields.version ??= extra;
  if (typeof fields.version === 'bigint') fields.version = Number(fields.version);
  return fields;
}

function checkState(call: string, fields: Fields, state: ReadState): void {
  // The result of a commit or of a proof may stand for its state.
  const { version, root, hash, signal, proof: _proof, value: _value, ...unknown } = fields;
  const pastCall = PAST_READS.has(call) ? `history.${call}(…, { version })` : 'history.at({ version })';
  const advice = `for another state, open the directory with Hyades and call ${pastCall}`;
  refuseFields(call, unknown, `it answers for ${state.name}, and ${advice}`);
  if (version !== undefined && version !== state.version) {
    const problem = `${call}() answers for ${state.name}, ${state.version}, and not for ${describe(version)}`;
    throw rangeError(`${problem}; ${advice}`, 'INVALID_VERSION');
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

/** Call it only if `args.length > declared`, so that the usual read pays one comparison. */
export function checkReadExtras(call: string, args: IArguments, declared: number, state: ReadState): void {
  const fields = namedExtras(call, args, declared);
  const extra: unknown = args[declared];
  // After the key of a proof, which names its own root, such bytes are more likely the value.
  const isRoot = isBytes(extra) && extra.length === HASH_BYTES && call !== 'prove' && !isFromIteration(args, declared);
  checkState(call, isRoot && declared > 0 ? { root: extra, ...fields } : fields, state);
}

/** The range without the fields that name its state, which Hyades takes there too. */
export function rangeAt(range: RangeOptions | undefined, state: () => ReadState): RangeOptions | undefined {
  if (typeof range !== 'object' || range === null || !('version' in range || 'root' in range)) return range;
  const { version, root, ...rest } = range as RangeOptions & { version?: unknown; root?: unknown };
  checkState('proveRange', { version, root }, state());
  return rest;
}

const BLOCK_ADVICE = 'a block takes its version from commit({ version })';

/** The version that a block's writes were said to be for, which its commit must then have. */
export class WrittenFor {
  #version: number | undefined;

  /** Checks a write's extra arguments, repeats the call without them, and only then notes its version. */
  write<Call extends string>(
    writer: Record<Call, (...args: never[]) => void>,
    call: Call,
    args: IArguments,
    declared: number,
  ): void {
    const { version, ...unknown } = namedExtras(call, args, declared);
    refuseFields(call, unknown, BLOCK_ADVICE);
    if (version !== undefined) {
      checkVersion(version);
      this.check(version);
    }
    Reflect.apply(writer[call], writer, [...args].slice(0, declared));
    this.#version ??= version;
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
