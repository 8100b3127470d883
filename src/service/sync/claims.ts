// Shares the missing key hashes out among requests. No claim is exclusive for long: whoever is idle takes the far half
// of the widest one, or asks for a narrow one too. So no server can hold a range back, however it behaves.
import type { Span } from '../../snapshot/import/spans.js';

export interface Claimant {
  /** The widest range that one of its chunks has covered. */
  readonly chunkWidth: bigint;
}

export interface Claim extends Span {
  claimant: Claimant;
}

const widthOf = ({ from, to }: Span): bigint => to - from;

export class Claims {
  readonly #held = new Set<Claim>();

  /** The gaps, cut where a claim starts. */
  #pieces(gaps: readonly Span[]): Span[] {
    const cuts = [...new Set([...this.#held].map(({ from }) => from))].sort((a, b) => Number(a - b));
    return gaps.flatMap(({ from, to }) => {
      const starts = [from, ...cuts.filter((cut) => from < cut && cut < to)];
      return starts.map((start, index) => ({ from: start, to: starts[index + 1] ?? to }));
    });
  }

  #choose(gaps: readonly Span[], claimant: Claimant, reached: bigint | undefined): Span | undefined {
    const held = [...this.#held];
    const holdersOf = (piece: Span): Claim[] => held.filter(({ from }) => from === piece.from);
    const pieces = this.#pieces(gaps).sort((a, b) => Number(widthOf(b) - widthOf(a)));
    const free = pieces.filter((piece) => holdersOf(piece).length === 0);
    if (free.length > 0) return free.find(({ from }) => from === reached) ?? free[0];
    const widest = pieces.at(0);
    if (widest && widthOf(widest) > 2n * claimant.chunkWidth + 1n) {
      return { from: widest.from + widthOf(widest) / 2n, to: widest.to };
    }
    const others = pieces.filter((piece) => holdersOf(piece).every((claim) => claim.claimant !== claimant));
    return others.sort((a, b) => holdersOf(a).length - holdersOf(b).length).at(0);
  }

  /** `reached` is where the caller's last chunk ended. `undefined` if the claimant is asking for all that is left. */
  take(gaps: readonly Span[], claimant: Claimant, reached: bigint | undefined): Claim | undefined {
    const span = this.#choose(gaps, claimant, reached);
    if (!span) return undefined;
    const claim = { ...span, claimant };
    this.#held.add(claim);
    return claim;
  }

  release(claim: Claim): void {
    this.#held.delete(claim);
  }
}
