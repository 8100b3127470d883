// Footers are found by version, so finding a root would mean reading them all. Each full folder therefore has a list of
// the first bits of its roots. It is only a hint: whoever finds it missing, torn or of another branch reads the footers.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { equalHashes } from '../../commitment/bits.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { ByteReader, ByteWriter } from '../../commitment/varint.js';
import { readFooter } from '../format/footer.js';
import type { SnapshotRecord } from '../format/record.js';
import { sha256 } from '../format/trailer.js';
import type { FileLayer } from './file-layer.js';
import { folderName, FOLDER_ROOTS, snapshotName, SNAPSHOTS_PER_FOLDER } from './names.js';
import { withFile } from './readable-file.js';

export const prefixOf = (root: Uint8Array): number =>
  (root[0] << 20) | (root[1] << 12) | (root[2] << 4) | (root[3] >> 4);

const pathOf = (directory: string, sequence: number): string => join(directory, folderName(sequence), FOLDER_ROOTS);

/** The roots of one folder's sequences, up to `last`, with their versions. */
export class FolderRoots {
  readonly prefixes: number[] = [];
  readonly versions: number[] = [];
  last = 0;

  get byteLength(): number {
    return 24 * this.versions.length;
  }

  add({ commits }: SnapshotRecord): void {
    for (const { root, version } of commits) {
      this.prefixes.push(prefixOf(root));
      this.versions.push(version);
    }
  }
}

/** For the folder that ends with the sequence. The hash at the end also covers that file's id. */
export async function writeFolderRoots(directory: string, files: FileLayer, last: number): Promise<void> {
  const output = new ByteWriter();
  let id: Uint8Array | undefined;
  for (let sequence = Math.max(1, last + 1 - SNAPSHOTS_PER_FOLDER); sequence <= last; sequence++) {
    const footer = withFile(join(directory, snapshotName(sequence)), readFooter);
    for (const { root, version } of footer.commits) for (const field of [prefixOf(root), version]) output.varint(field);
    ({ id } = footer);
    if (sequence % 32 === 0) await setImmediate();
  }
  output.bytes(sha256(Buffer.concat([id!, output.written])));
  await files.remove(pathOf(directory, last));
  const file = await files.create(pathOf(directory, last));
  await file.write([output.written], 0).finally(() => file.close());
}

/** Empty, unless the folder ends with this record and has a sound list. */
export function readFolderRoots(directory: string, { sequence, id }: SnapshotRecord): FolderRoots {
  const list = new FolderRoots();
  try {
    const bytes = readFileSync(pathOf(directory, sequence));
    const input = new ByteReader(bytes.subarray(0, -HASH_BYTES), (problem) => new Error(problem));
    if (
      bytes.length < HASH_BYTES ||
      !equalHashes(sha256(Buffer.concat([id, input.source])), bytes.subarray(-HASH_BYTES))
    )
      return list;
    while (input.remaining > 0) {
      list.prefixes.push(input.varint());
      list.versions.push(input.varint());
    }
    list.last = sequence;
    return list;
  } catch {
    return new FolderRoots();
  }
}
