import { ByteWriter } from '../../commitment/varint.js';
import { PARTITION_BITS, PARTITION_COUNT } from '../../commitment/partitions.js';
import { type Address, isSameAddress, TOP_STREAM } from '../../snapshot/format/address.js';
import { writeEntry } from '../../snapshot/format/entries.js';
import type { TopLayout } from '../../snapshot/reader/stored-top.js';
import type { Saved } from '../shard/storage.js';
import { depthOfPosition, type Top } from '../../proof/top.js';

/** Where each position of the top was last saved. */
export class TopAddresses {
  #addresses: (Address | undefined)[] = Array.from({ length: 2 * PARTITION_COUNT });

  get root(): Address | undefined {
    return this.#addresses[1];
  }

  ofPartition(partition: number): Address | undefined {
    return this.#addresses[PARTITION_COUNT + partition];
  }

  load({ partitions, nodes }: TopLayout): void {
    const addresses = [...Array.from<Address | undefined>({ length: PARTITION_COUNT }), ...partitions];
    for (const { depth, partition, address } of nodes)
      addresses[(PARTITION_COUNT + partition) >> (PARTITION_BITS - depth)] = address;
    for (let position = PARTITION_COUNT - 1; position > 0; position--) {
      addresses[position] ??= addresses[2 * position] ?? addresses[2 * position + 1];
    }
    this.#addresses = addresses;
  }

  /** The top stream: the nodes above each partition whose root has moved. */
  save(top: Top, sequence: number, rootLists: readonly Saved['roots'][]): Uint8Array {
    const addresses = this.#addresses;
    const isStale = new Uint8Array(2 * PARTITION_COUNT);
    for (const roots of rootLists) {
      for (let i = 0; i < roots.length; i += 3) {
        const stream = roots[i];
        const address = roots[i + 1] === 0 ? undefined : { sequence: roots[i + 1], stream, offset: roots[i + 2] };
        if (isSameAddress(this.ofPartition(stream), address)) continue;
        addresses[PARTITION_COUNT + stream] = address;
        for (let position = (PARTITION_COUNT + stream) >> 1; position > 0 && !isStale[position]; position >>= 1)
          isStale[position] = 1;
      }
    }
    const output = new ByteWriter();
    const visit = (position: number): Address | undefined => {
      if (!isStale[position]) return addresses[position];
      const left = visit(2 * position);
      const right = visit(2 * position + 1);
      if (!left || !right) return (addresses[position] = left ?? right);
      const address = { sequence, stream: TOP_STREAM, offset: output.length };
      writeEntry(output, address, {
        kind: 'inner',
        hash: top.hashAt(position),
        version: top.versionAt(position),
        depth: depthOfPosition(position),
        children: [left, right],
      });
      return (addresses[position] = address);
    };
    visit(1);
    return output.finish();
  }
}
