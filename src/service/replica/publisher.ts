// A replica is a copy of a directory's files, carried through a bucket. Files never change, so all that moves is the
// head, a small record that names the chain. The publisher puts files first, then moves the head in one step, and then
// removes old files; so wherever it dies, the head names a whole chain. A follower fetches what the head names and it
// lacks.
import { AldbaranError } from '../../errors.js';
import { readTimeline, survivingSequence, turnOf } from '../../snapshot/directory/timeline.js';
import { isFileFault } from '../../snapshot/format/faults.js';
import { ChainLister, type ChainFile } from '../../snapshot/writer/mirror.js';
import type { Bucket } from './bucket.js';
import {
  fileEndingAt,
  foreignChain,
  HEAD_OBJECT,
  isFileObject,
  labelOf,
  isRolledBack,
  swapHead,
  type FoundHead,
  type Head,
  type StoredHead,
} from './head.js';
import { joinChain, nameChain, readIdentity, type ChainIdentity } from './identity.js';
import { checkType, Replication, type ReplicationOptions } from './replication.js';
import { readVerified, Stock } from './stock.js';
import type { PublishOptions, ReplicaResult } from './types.js';

const TAKE_OVER = 'pass --take-over (takeOver in the library)';

/** The directory at one moment. */
interface Offer {
  files: readonly ChainFile[];
  turn: string;
  /** Whether it came from the bucket's chain by commits, compactions and rollbacks alone. */
  isDescendant: boolean;
}

class Publisher {
  readonly #replication: Replication;
  readonly #lister: ChainLister;
  readonly #stock: Stock;
  /** Until the bucket first holds the directory's chain. */
  #mayTakeOver: boolean;
  /** The head with which this publisher made the bucket its own. */
  #claim: Head | undefined;
  /** What the bucket is known to hold, and the head's revision at that time. */
  #settled: { offer: Offer; revision: number } | undefined;
  #reported: Head | undefined;
  #unreadableId: string | undefined;

  constructor(replication: Replication, lister: ChainLister, mayTakeOver: boolean) {
    this.#replication = replication;
    this.#lister = lister;
    this.#stock = new Stock(replication.bucket);
    this.#mayTakeOver = mayTakeOver;
  }

  async round(): Promise<boolean> {
    try {
      const found = await this.#replication.readHead();
      const offer = this.#look(found);
      const { files } = offer;
      // An empty directory has no chain to offer yet, and is never a reason to empty a bucket.
      if (files.length === 0) return true;
      const stored = await this.#own(found, offer);
      this.#report(stored.head, files);
      const isKnown = this.#settled?.revision === stored.revision && !this.#stock.isStale;
      if (!isKnown) await this.#stock.survey();
      const isPublished = (isKnown && files === this.#settled?.offer.files) || (await this.#publish(offer, stored));
      if (!isPublished) return false;
      if (await this.#stock.sweep(files)) return true;
      this.#replication.noteProgress();
      return false;
    } catch (error) {
      this.#stock.markStale();
      throw error;
    }
  }

  #look({ head, revision }: FoundHead): Offer {
    const { directory } = this.#replication;
    const settled = this.#settled;
    if (settled?.revision === revision && settled.offer.files === this.#lister.list()) return settled.offer;
    for (;;) {
      const turns = readTimeline(directory);
      const files = this.#lister.list();
      const sequence = head?.tip?.lastSequence ?? 0;
      const twinId = fileEndingAt(files, sequence)?.tipId ?? this.#lister.idOf(sequence);
      // A turn is written before its change, so while there is no new one, these files are of one branch.
      if (readTimeline(directory).at(-1)?.id !== turns.at(-1)?.id) continue;
      const surviving = survivingSequence(turns, sequence, head?.turn) ?? Infinity;
      const isAccountedFor =
        surviving <= (files.at(-1)?.lastSequence ?? 0) && (surviving < sequence || twinId === undefined);
      const isDescendant = !head?.tip || twinId === head.tip.tipId || isAccountedFor;
      return { files, turn: turnOf(turns, files.at(-1)?.tipId ?? ''), isDescendant };
    }
  }

  #checkDescent({ tip }: Head, { isDescendant }: Offer): void {
    if (isDescendant || this.#mayTakeOver) return;
    const { bucket, directory } = this.#replication;
    const problem = `${directory} lacks version ${tip?.version} of the bucket ${bucket.name}, and no rollback removed it`;
    const remedy = `If it is a restored backup and every replica is to fall back to it, ${TAKE_OVER}`;
    throw new AldbaranError('LOCKED', `${problem}. Nothing was changed. ${remedy}`);
  }

  /** Claims the bucket, unless it is this publisher's already. */
  async #own({ head, revision }: FoundHead, offer: Offer): Promise<StoredHead> {
    const { bucket, directory } = this.#replication;
    const claim = this.#claim;
    if (claim) this.#checkIdentity(claim);
    if (claim && head) {
      if (head.source !== claim.source || head.term > claim.term) {
        throw new AldbaranError('LOCKED', `Another publisher has taken over the bucket ${bucket.name}`);
      }
      this.#checkDescent(head, offer);
      if (head.term === claim.term) return { head, revision };
    }
    if (!head) await this.#checkUnused();
    const identity = head ? await this.#admit(head) : (readIdentity(directory) ?? (await nameChain(directory)));
    if (head) this.#checkDescent(head, offer);
    const term = Math.max(head?.term ?? 0, claim?.term ?? 0) + 1;
    const claimed = await swapHead(bucket, { highestSequence: 0, ...head, ...identity, term }, revision);
    this.#claim = claimed.head;
    this.#stock.markStale();
    return claimed;
  }

  #checkIdentity({ source }: ChainIdentity): void {
    const { directory } = this.#replication;
    if (readIdentity(directory)?.source === source) return;
    throw new AldbaranError('FOREIGN_CHAIN', `${directory} was replaced while it was being published`);
  }

  async #checkUnused(): Promise<void> {
    const { bucket } = this.#replication;
    const entries = await bucket.list();
    if (entries.every(({ name }) => name === undefined || name === HEAD_OBJECT || isFileObject(name))) return;
    throw new AldbaranError('NOT_A_STORE', `The bucket ${bucket.name} holds other objects; a chain needs its own`);
  }

  /** Refuses a directory that has no right to the head. */
  async #admit(head: Head): Promise<ChainIdentity> {
    const { bucket, directory } = this.#replication;
    const identity = readIdentity(directory);
    if (identity?.source === head.source) return identity;
    const isSameChain = identity?.chain === head.chain;
    if (!isSameChain && !this.#continues(head)) throw foreignChain(bucket, directory);
    if (this.#mayTakeOver) return isSameChain ? identity : joinChain(directory, head.chain);
    const message = `The bucket ${bucket.name} is published from another directory than ${directory}`;
    throw new AldbaranError('LOCKED', `${message}. To replace that one, ${TAKE_OVER}`);
  }

  #continues({ tip }: Head): boolean {
    return !tip || this.#lister.idOf(tip.lastSequence) === tip.tipId;
  }

  /** False if the directory changed under the list. */
  async #publish(offer: Offer, stored: StoredHead): Promise<boolean> {
    const { files } = offer;
    const replication = this.#replication;
    const before = stored.head;
    const missing = files.filter((file) => !this.#stock.has(file));
    const metered = replication.meter(missing);
    for (const file of missing) {
      if (!(await this.#upload(file, metered(readVerified(replication.directory, file))))) return false;
      // Followers need not wait for the whole backlog, but must not be sent back while it is uploaded.
      if (file.lastSequence > (stored.head.tip?.lastSequence ?? 0)) stored = await this.#move(stored, offer, file);
    }
    stored = await this.#move(stored, offer, files[files.length - 1]);
    this.#settled = { offer: { ...offer, isDescendant: true }, revision: stored.revision };
    this.#mayTakeOver = false;
    if (before.archive?.id !== stored.head.archive?.id || isRolledBack(before.tip, files)) await this.#stock.survey();
    return true;
  }

  /** A compaction or a rollback explains one failure to read a file, but not two. */
  async #upload(file: ChainFile, content: AsyncIterable<Uint8Array>): Promise<boolean> {
    try {
      await this.#stock.add(file, content);
    } catch (error) {
      if (!isFileFault(error) || this.#unreadableId === file.id) throw error;
      this.#unreadableId = file.id;
      this.#stock.markStale();
      return false;
    }
    this.#unreadableId = undefined;
    this.#replication.countCopied(file);
    return true;
  }

  /** Points the head at the files up to `tip`. */
  async #move(stored: StoredHead, { files, turn }: Offer, tip: ChainFile): Promise<StoredHead> {
    const replication = this.#replication;
    const old = stored.head;
    const archive = files[0].kind === 'archive' ? labelOf(files[0]) : undefined;
    const isSameArchive = old.archive?.id === archive?.id && old.archive?.tipId === archive?.tipId;
    if (old.tip?.tipId === tip.tipId && isSameArchive && old.turn === turn) return stored;
    this.#checkIdentity(old);
    const highestSequence = Math.max(old.highestSequence, tip.lastSequence);
    const moved = await swapHead(
      replication.bucket,
      { ...old, highestSequence, turn, archive, tip: labelOf(tip) },
      stored.revision,
    );
    this.#report(moved.head, files);
    return moved;
  }

  /** Also catches up with a move whose answer was lost. */
  #report(head: Head, files: readonly ChainFile[]): void {
    const old = this.#reported ?? head;
    this.#reported = head;
    this.#replication.reportMove(old, head, isRolledBack(old.tip, files));
  }
}

export async function publishTo(
  bucket: Bucket,
  options: ReplicationOptions & Pick<PublishOptions, 'takeOver'>,
): Promise<ReplicaResult> {
  const replication = new Replication(bucket, options);
  checkType('takeOver', options.takeOver, 'boolean');
  const lister = new ChainLister(replication.directory);
  try {
    const publisher = new Publisher(replication, lister, options.takeOver ?? false);
    return await replication.repeat(() => publisher.round());
  } finally {
    lister.close();
  }
}
