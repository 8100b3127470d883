// Options and argument parsers that several commands share.
import { InvalidArgumentError, Option } from 'commander';
import { MAX_VERSION } from '../commitment/constants.js';

export function integerParser(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Expected a whole number from ${min} to ${max}.`);
  };
}

export const parseVersion = integerParser(0, MAX_VERSION);

/** For a list given with commas, by repeating the option, or both. */
export function listParser<T>(parseItem: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  return (text, earlier = []) => [...earlier, ...text.split(',').map((item) => parseItem(item.trim()))];
}

/** A root or a key hash. */
export function parseHash(text: string): Uint8Array {
  const digits = /^(?:0x)?([0-9a-f]{64})$/i.exec(text.trim())?.[1];
  if (digits === undefined) throw new InvalidArgumentError('Expected 32 bytes as 64 hex digits.');
  return new Uint8Array(Buffer.from(digits, 'hex'));
}

export function directoryOption(description = "the store's directory"): Option {
  return new Option('-d, --dir <dir>', description).makeOptionMandatory();
}

export function jsonOption(): Option {
  return new Option('--json', 'print JSON, one object a line');
}

export function threadsOption(): Option {
  return new Option('--threads <count>', 'threads to work on (default: one for each CPU, up to 16)').argParser(
    integerParser(1),
  );
}

export function hashOption(description: string): Option {
  return new Option('--hash <suite>', description).choices(['blake2s', 'sha256']);
}
