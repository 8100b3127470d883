import { bareHex } from '../../runtime/hex.js';
import { describeFile, type ChainFile } from '../directory/file-description.js';
import { Chain } from './chain.js';
import { NO_ID } from '../format/footer.js';
import { resolveDirectory } from '../directory/names.js';

/** Follows a directory, beside a live writer too. It takes no lock. */
export class ChainLister {
  readonly #chain: Chain;
  #files: readonly ChainFile[] = [];
  #generation = 0;

  constructor(directory: string) {
    this.#chain = Chain.open(resolveDirectory(directory));
  }

  /**
   * The archive, if there is one, and the snapshots after it, in order and with their links checked. It reads only
   * footers that it has not seen, and returns the same array while nothing has changed.
   * A compaction or a rollback may remove or replace a listed file at any time, so check the id of what you read.
   */
  list(): readonly ChainFile[] {
    const chain = this.#chain;
    for (;;) {
      chain.refresh();
      const files = chain.attempt(() => this.#update());
      const { generation } = chain.catalog;
      if (files === this.#files && generation === this.#generation) return files;
      chain.refresh();
      if (chain.catalog.generation !== generation) continue;
      this.#generation = generation;
      return (this.#files = files);
    }
  }

  #update(): readonly ChainFile[] {
    const chain = this.#chain;
    const known = this.#files;
    const offset = known.length > 0 ? known[0].lastSequence : 0;
    // While a rollback is unfinished, the list stops short of it.
    const newest = Math.min(chain.catalog.newest, (chain.catalog.voidFrom ?? Infinity) - 1);
    if (chain.catalog.generation === this.#generation && newest === (known.at(-1)?.lastSequence ?? 0)) return known;
    const files: ChainFile[] = [];
    // Backwards: an id covers all before it, so the first known file ends the reading.
    for (let sequence = newest; sequence > chain.catalog.through; sequence--) {
      const old: ChainFile | undefined = known[sequence - offset];
      const isKnown = old?.kind === 'snapshot' && old.id === files.at(-1)?.predecessor;
      if (!isKnown) chain.catalog.vouch(sequence);
      files.push(isKnown ? old : describeFile(chain.catalog.footer(sequence)));
    }
    if (chain.catalog.archive) {
      chain.catalog.vouch(chain.catalog.through);
      files.push({ ...describeFile(chain.catalog.archive), name: chain.catalog.archive.name });
    }
    files.reverse();
    const isSame = ({ id, tipId, name }: ChainFile, index: number): boolean =>
      id === known[index].id && tipId === known[index].tipId && name === known[index].name;
    return files.length === known.length && files.every(isSame) ? known : files;
  }

  /** The id that a file must name to follow the snapshot; `undefined` if that is dropped or still to come. */
  idOf(sequence: number): string | undefined {
    const chain = this.#chain;
    chain.refresh();
    const id = sequence === 0 ? NO_ID : chain.attempt(() => chain.catalog.recordOf(sequence))?.id;
    return id && bareHex(id);
  }

  close(): void {
    this.#chain.close();
  }
}
