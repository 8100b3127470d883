// Arguments past the last one that a call declares. JavaScript drops them in silence, whatever they asked for.
import { typeError } from '../errors.js';
import { describe } from './guards.js';

export type Fields = Record<string, unknown>;

/** `map` and `forEach` pass an index or a key, and then the collection. */
export function isFromIteration(args: IArguments, declared: number): boolean {
  const last: unknown = args[args.length - 1];
  return args.length > Math.max(declared, 2) && Symbol.iterator in Object(last) && !ArrayBuffer.isView(last);
}

/** The fields that the extra arguments set. Indexes, events and the like, which callbacks are given, set none. */
export function extraFields(call: string, args: IArguments, declared: number): Fields {
  const fields: Fields = {};
  if (isFromIteration(args, declared)) return fields;
  for (let i = declared; i < args.length; i++) {
    const extra: unknown = args[i];
    if (typeof extra === 'function') throw typeError(`${call}() takes no callback; use what it returns`);
    if (declared > 0 && extra instanceof Promise) throw typeError(`${call}() got ${describe(extra)}; await it first`);
    if (Object.prototype.toString.call(extra) !== '[object Object]') continue;
    for (const [name, value] of Object.entries(extra as Fields)) if (value !== undefined) fields[name] = value;
  }
  return fields;
}

export function refuseFields(call: string, fields: Fields, advice?: string): void {
  const [name] = Object.keys(fields);
  if (name !== undefined) throw typeError(`${call}() has no option "${name}"${advice ? `; ${advice}` : ''}`);
}

/** For a call that takes no options after its `declared` arguments. `advice` names the call that does. */
export function checkNoOptions(call: string, args: IArguments, declared: number, advice?: string): void {
  if (args.length > declared) refuseFields(call, extraFields(call, args, declared), advice);
}
