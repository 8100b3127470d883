// Makes a directory hold a bucket's chain. The mirror keeps the directory whole after every step.
import { CHAIN_NAME } from '../../snapshot/directory/names.js';
import { isFileFault } from '../../snapshot/format/faults.js';
import { Mirror, type ChainFile } from '../../snapshot/writer/mirror.js';
import { MissingObject, NothingPublished, type Bucket } from './bucket.js';
import {
  damagedObject,
  fileEndingAt,
  foreignChain,
  HEAD_OBJECT,
  isRolledBack,
  objectName,
  readHead,
  snapshotsBackwards,
  type Ends,
  type FileLabel,
  type Head,
} from './head.js';
import { readIdentity } from './identity.js';
import { Replication, type ReplicationOptions } from './replication.js';
import { checkTrusted, resolveTrust, type Trust, type TrustOptions } from './trust.js';
import type { ReplicaResult } from './types.js';

function endsOf(files: readonly ChainFile[]): Ends {
  return { archive: files.at(0)?.kind === 'archive' ? files[0] : undefined, tip: files.at(-1) };
}

class Follower {
  readonly #replication: Replication;
  readonly #mirror: Mirror;
  /** Until it has been checked. */
  #trust: Trust | undefined;
  #settledHead: string | undefined;
  /** Once is usual. Time after time, it counts towards giving up. */
  #wasOvertaken = false;

  constructor(replication: Replication, mirror: Mirror, trust: Trust | undefined) {
    this.#replication = replication;
    this.#mirror = mirror;
    this.#trust = trust;
    replication.reach(mirror.list().at(-1));
  }

  async round(): Promise<boolean> {
    const { bucket } = this.#replication;
    const { head, revision } = await this.#replication.readHead();
    if (!head?.tip) throw new NothingPublished(bucket.name);
    const headText = JSON.stringify(head);
    if (headText === this.#settledHead) return true;
    this.#settledHead = undefined;
    try {
      await this.#catchUp(head, head.tip);
    } catch (error) {
      // The publisher removes a file only after the head has moved past it.
      if (!(error instanceof MissingObject) || (await readHead(bucket)).revision === revision) throw error;
      if (this.#wasOvertaken) this.#replication.noteSetback(error);
      this.#wasOvertaken = true;
      return false;
    }
    this.#wasOvertaken = false;
    await this.#checkTrust();
    this.#settledHead = headText;
    return true;
  }

  async #catchUp(head: Head, tip: FileLabel): Promise<void> {
    const replication = this.#replication;
    const own = this.#mirror.list();
    const ownTip = own.at(-1);
    const isMember = readIdentity(replication.directory)?.chain === head.chain;
    if (ownTip && ownTip.lastSequence > tip.lastSequence) {
      const twin = fileEndingAt(own, tip.lastSequence);
      const isPrefix = twin ? twin.tipId === tip.tipId : isMember;
      // The bucket is still being filled: what it lacks was not rolled back.
      if (isPrefix && tip.lastSequence >= head.highestSequence) return;
    }
    const missing = await this.#findMissing(head, own);
    if (!isMember) {
      // A directory joins a chain only if it loses nothing by that.
      const sharedId = missing.find(({ id }) => id !== head.archive?.id)?.predecessor ?? tip.tipId;
      if (ownTip && ownTip.tipId !== sharedId) throw foreignChain(replication.bucket, replication.directory);
      await this.#mirror.replaceNote(CHAIN_NAME, `${head.chain}\n`);
    }
    const { archive } = head;
    const ownArchive = endsOf(own).archive;
    if (archive && archive.id === ownArchive?.id && archive.lastSequence < ownArchive.lastSequence) {
      await this.#step(() => this.#mirror.truncate(archive.lastSequence));
    }
    const metered = replication.meter(missing);
    for (const file of missing) {
      await this.#step(() => this.#install(file, metered(replication.bucket.read(objectName(file.id)))));
      replication.countCopied(file);
    }
    if (fileEndingAt(this.#mirror.list(), tip.lastSequence)?.tipId !== tip.tipId) {
      throw damagedObject(replication.bucket, HEAD_OBJECT, 'its files do not end where it says');
    }
    await this.#step(() => this.#mirror.truncate(tip.lastSequence));
  }

  /** In the order in which to install them. */
  async #findMissing(head: Head, own: readonly ChainFile[]): Promise<FileLabel[]> {
    const { archive } = head;
    const ownArchive = endsOf(own).archive;
    // An archive that covers less than the directory's own takes the later snapshots' base away.
    const kept = archive && ownArchive && archive.lastSequence < ownArchive.lastSequence ? [] : own;
    const missing: FileLabel[] = [];
    for await (const file of snapshotsBackwards(this.#replication.bucket, head)) {
      this.#replication.throwIfStopped();
      if (fileEndingAt(kept, file.lastSequence)?.tipId === file.id) break;
      missing.push(file);
      if (fileEndingAt(kept, file.lastSequence - 1)?.tipId === file.predecessor) break;
    }
    if (archive && (archive.id !== ownArchive?.id || archive.lastSequence > ownArchive.lastSequence))
      missing.push(archive);
    return missing.reverse();
  }

  async #step(change: () => Promise<void>): Promise<void> {
    const before = endsOf(this.#mirror.list());
    await change();
    const files = this.#mirror.list();
    this.#replication.reportMove(before, endsOf(files), isRolledBack(before.tip, files));
  }

  async #install(file: FileLabel, content: AsyncIterable<Uint8Array>): Promise<void> {
    const { bucket } = this.#replication;
    const name = objectName(file.id);
    const tooLong = damagedObject(bucket, name, `it is longer than its ${file.bytes} bytes`);
    async function* bounded(): AsyncGenerator<Uint8Array> {
      let bytesLeft = file.bytes;
      for await (const chunk of content) {
        if ((bytesLeft -= chunk.length) < 0) throw tooLong;
        yield chunk;
      }
    }
    try {
      await this.#mirror.install(bounded(), file.id, file.lastSequence);
    } catch (error) {
      if (!isFileFault(error) || error === tooLong) throw error;
      // This throws if the fault is in the directory's own files.
      this.#mirror.list();
      const problem =
        error.code === 'CORRUPT_FILE' ? 'it fails its checksums' : 'it is not the file that belongs there';
      throw damagedObject(bucket, name, problem, error);
    }
  }

  async #checkTrust(): Promise<void> {
    const replication = this.#replication;
    const trust = this.#trust;
    if (!trust) return;
    const isToCome = (trust.version ?? 0) > (this.#mirror.list().at(-1)?.version ?? 0);
    if (isToCome && !replication.isOnce) return;
    const commit = await checkTrusted(replication.directory, trust, (done, total) =>
      replication.report({ phase: 'checking', done, total }),
    );
    this.#trust = undefined;
    replication.emit({ type: 'verified', ...commit });
  }
}

export async function followFrom(bucket: Bucket, options: ReplicationOptions & TrustOptions): Promise<ReplicaResult> {
  const replication = new Replication(bucket, options);
  const trust = resolveTrust(options);
  const mirror = await Mirror.open(replication.directory);
  mirror.signal = replication.signal;
  try {
    const follower = new Follower(replication, mirror, trust);
    return await replication.repeat(() => follower.round());
  } finally {
    await mirror.close();
  }
}
