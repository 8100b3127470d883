// Arguments past the last one that a call takes. JavaScript drops them in silence, whatever they asked for, so a public
// call ends with `...extra: []`, which TypeScript reads as no parameter at all, and has them checked here.
import { typeError } from '../errors.js';
import { describe } from './guards.js';

export type Fields = Record<string, unknown>;

/** `map` and `forEach` pass an index or a key, and then the collection. */
export function isCollection(last: unknown): boolean {
  return typeof last === 'object' && last !== null && Symbol.iterator in last && !ArrayBuffer.isView(last);
}

/** The fields that the arguments set. Indexes, events and the like, which callbacks are given, set none. */
export function extraFields(call: string, extra: readonly unknown[]): Fields {
  const fields: Fields = {};
  if (extra.length > 1 && isCollection(extra.at(-1))) return fields;
  for (const argument of extra) {
    if (typeof argument === 'function') throw typeError(`${call}() takes no callback; use what it returns`);
    if (Object.prototype.toString.call(argument) !== '[object Object]' || isCollection(argument)) continue;
    for (const [name, value] of Object.entries(argument as Fields)) if (value !== undefined) fields[name] = value;
  }
  return fields;
}

export function refuseFields(call: string, fields: Fields, advice?: string): void {
  const [name] = Object.keys(fields);
  if (name !== undefined) throw typeError(`${call}() has no option "${name}"${advice ? `; ${advice}` : ''}`);
}

export function refusePromise(call: string, extra: readonly unknown[]): void {
  const promise = extra.find((argument) => argument instanceof Promise);
  if (promise) throw typeError(`${call}() got ${describe(promise)}; await it first`);
}

/** For a call that takes nothing, and so may be the listener of any event. `advice` names the call that has options. */
export function checkNoArguments(call: string, extra: readonly unknown[], advice?: string): void {
  if (extra.length > 0) refuseFields(call, extraFields(call, extra), advice);
}

/** For what follows a call's last parameter. */
export function checkNoOptions(call: string, extra: readonly unknown[], advice?: string): void {
  if (extra.length === 0) return;
  refusePromise(call, extra);
  checkNoArguments(call, extra, advice);
}
