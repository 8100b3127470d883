import type { Interval } from '../proof/table-range.js';
import { beginScanProof, type Read, type ScanResult } from '../proof/table-scan.js';
import { TableName } from '../tables/names.js';
import { proveMany, reserve } from './queries.js';
import type { State, Steps } from './reader.js';

export interface ScanPage extends ScanResult {
  /** That of the proof, which is lower than the one asked for if the rows are large. */
  limit: number;
  proof: Uint8Array;
}

/** A scan proof under a budget. It takes no further row once it has `maxBytes`, unless it has none. */
export function* proveScanPage(state: State, name: string, interval: Interval, maxBytes: number): Steps<ScanPage> {
  const { trees, tree, budget } = state;
  const table = TableName.of(name);
  const read: Read = (key) => {
    budget?.spendSteps(1);
    const leaf = trees.find(tree, trees.hashKey(key));
    reserve(state, [leaf]);
    return trees.readValue(leaf);
  };
  const { keys, finish, ...page } = beginScanProof(table.bytes, interval, read, (why) => table.mismatch(why), maxBytes);
  return { ...page, proof: finish((yield* proveMany(state, keys)).proof) };
}
