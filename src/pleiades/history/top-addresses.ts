import { ByteWriter } from '../../commitment/varint.js';
import { type Address, PARTITION_BITS, PARTITION_COUNT, TOP_STREAM } from '../../snapshot/address.js';
import { writeEntry } from '../../snapshot/entries.js';
import type { Top as StoredTop } from '../../snapshot/restore.js';
import type { Saved } from '../shard/storage.js';
import { depthOfPosition, type Top } from '../top.js';

export function isSameAddress(a: Address | undefined, b: Address | undefined): boolean {
  return a?.sequence === b?.sequence && a?.offset === b?.offset && a?.stream === b?.stream;
}

/** Where each position of the top was last saved. */
export class TopAddresses {
  #addresses: (Address | undefined)[] = Array.from({ length: 2 * PARTITION_COUNT });

  get root(): Address | undefined {
    return this.#addresses[1];
  }

  ofPartition(partition: number): Address | undefined {
    return this.#addresses[PARTITION_COUNT + partition];
  }

  load({ partitions, nodes }: StoredTop): void {
    const addresses = [...Array.from<Address | undefined>({ length: PARTITION_COUNT }), ...partitions];
    for (const { depth, partition, address } of nodes)
      addresses[(PARTITION_COUNT + partition) >> (PARTITION_BITS - depth)] = address;
    for (let position = PARTITION_COUNT - 1; position > 0; position--) {
      addresses[position] ??= addresses[2 * position] ?? addresses[2 * position + 1];
    }
    this.#addresses = addresses;
  }

  /** The top stream: the nodes above each partition whose root has moved. */
  save(top: Top, sequence: number, roots: Saved['roots']): Uint8Array {
    const addresses = this.#addresses;
    const stale = new Set<number>();
    for (const [partition, address] of roots) {
      if (isSameAddress(this.ofPartition(partition), address)) continue;
      addresses[PARTITION_COUNT + partition] = address;
      for (let position = (PARTITION_COUNT + partition) >> 1; position > 0 && !stale.has(position); position >>= 1)
        stale.add(position);
    }
    const output = new ByteWriter();
    const visit = (position: number): Address | undefined => {
      if (!stale.has(position)) return addresses[position];
      const left = visit(2 * position);
      const right = visit(2 * position + 1);
      if (!left || !right) return (addresses[position] = left ?? right);
      const address = { sequence, stream: TOP_STREAM, offset: output.length };
      const node = { hash: top.hashAt(position), version: top.versionAt(position), depth: depthOfPosition(position) };
      writeEntry(output, address, { kind: 'inner', ...node, children: [left, right] });
      return (addresses[position] = address);
    };
    visit(1);
    return output.finish();
  }
}
