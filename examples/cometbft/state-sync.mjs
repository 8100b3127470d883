// State sync without snapshot files. A snapshot is a past version, and its chunks are equal ranges of key hashes, cut
// when a peer asks. The format is the number of leading bits that name a range.
import { beginImport } from 'aldbaran';
import { types } from './abci.mjs';

const StoreChunks = types.lookupType('StoreChunks');
const KEYS_PER_CHUNK = 4096;
const MAX_BITS = 20;

/** The rows of this chain are small, so such a chunk stays far below CometBFT's limit of 16 MB. */
const bitsFor = (keyCount) => Math.min(MAX_BITS, Math.max(0, Math.ceil(Math.log2(keyCount / KEYS_PER_CHUNK))));

function rangeOf(bits, index) {
  const [start, end] = [Buffer.alloc(32), Buffer.alloc(32, 0xff)];
  start.writeUInt32BE(index * 2 ** (32 - bits));
  end.writeUInt32BE((index + 1) * 2 ** (32 - bits) - 1);
  return { start, end };
}

export async function listSnapshots(history, { newest, interval, keyCount }) {
  // The other node needs the headers of the two blocks after a snapshot.
  const last = Math.floor((newest - 2) / interval) * interval;
  const [format, snapshots] = [bitsFor(keyCount), []];
  for (const height of [last, last - interval].filter((each) => each > 0)) {
    const [isKept] = await history.versions({ from: height, to: height });
    if (isKept) snapshots.push({ height, format, chunks: 2 ** format, hash: await history.root(height) });
  }
  return snapshots;
}

/** Undefined for one that this node cannot give. A peer chooses the numbers, and must not get the state in one piece. */
export async function loadChunk(history, keyCount, { height, format, index }) {
  if (format > MAX_BITS || format < bitsFor(keyCount) - 1 || index >= 2 ** format) return undefined;
  const chunks = [];
  try {
    for await (const chunk of (await history.at({ version: height })).chunks(rangeOf(format, index)))
      chunks.push(chunk);
  } catch (error) {
    console.error(`cannot serve a chunk of height ${height}: ${error.message}`);
    return undefined;
  }
  return StoreChunks.encode({ chunks }).finish();
}

/** Undefined if the bytes are no such message. */
function unpack(bytes) {
  try {
    return StoreChunks.decode(bytes).chunks;
  } catch {
    return undefined;
  }
}

/** One snapshot on its way into a directory. */
export class Restore {
  #incoming;
  #snapshot;

  /** CometBFT has checked the height and `appHash` with its light client. The rest is a peer's word. */
  static async begin(directory, { snapshot, appHash }) {
    if (snapshot.format > MAX_BITS || snapshot.chunks !== 2 ** snapshot.format) return undefined;
    const restore = new Restore();
    restore.#snapshot = snapshot;
    restore.#incoming = await beginImport(directory, { version: snapshot.height, root: appHash, hash: 'sha256' });
    return restore;
  }

  /** Resolves to `bad`, `more` or `done`. Chunks come in order, each until it is accepted. */
  async add({ index, chunk }) {
    try {
      for (const part of unpack(chunk) ?? []) await this.#incoming.add(part);
    } catch (error) {
      if (error.code !== 'INVALID_PROOF') throw error;
    }
    // True chunks of another range, or none, are as bad as false ones.
    const [gap] = this.#incoming.missing;
    if (gap && Buffer.compare(gap.start, rangeOf(this.#snapshot.format, index).end) <= 0) return 'bad';
    if (index + 1 < this.#snapshot.chunks) return 'more';
    await this.#incoming.finish();
    return 'done';
  }

  close() {
    return this.#incoming.close();
  }
}
