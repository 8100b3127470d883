// The row that `aldbaran blocks` prints before each block's writes. It makes a block of no writes possible, ends a
// block without waiting for the next, and shows a cut or a wrong root.
import { describe } from '../../commitment/guards.js';
import { InputProblem } from '../input/problems.js';
import type { ChangeFileOptions, InputRow } from './rows.js';

/** Undefined for any other object. */
export function headingRow(
  object: Record<string, unknown>,
  names: readonly string[],
  options: ChangeFileOptions,
): InputRow | undefined {
  const { version, root, writes } = object;
  if (names.length !== 3 || writes === undefined || version === undefined || root === undefined) return undefined;
  if (options.key !== undefined && options.key !== 'key') return undefined;
  if (typeof root !== 'string' || !/^0x[0-9a-f]{64}$/i.test(root)) {
    throw new InputProblem(`a block's root must be 0x and 64 hex digits, got ${describe(root)}`);
  }
  const isCount = typeof writes !== 'object' && /^\d{1,15}$/.test(String(writes));
  if (!isCount) throw new InputProblem(`a block's "writes" must be the number of its rows, got ${describe(writes)}`);
  const heading = {
    root: options.ignore?.includes('root') ? undefined : Buffer.from(root.slice(2), 'hex'),
    writeCount: Number(writes),
  };
  return { key: undefined, value: undefined, op: undefined, mark: undefined, version, heading };
}
