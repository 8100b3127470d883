/** A read of a few kilobytes that takes longer did not come from memory. */
const SLOW_READ_MS = 0.04;
/** The disk counts as cold while more than one part in this many of the time goes to such reads. */
const TIME_SHARE = 16;
/** How long the past counts. */
const MEMORY_MS = 20;

/** Tells from the time that reads take whether hints to the disk would pay. No answer depends on it. */
export class DiskWaits {
  #coldUntilMs = 0;

  get isCold(): boolean {
    return performance.now() < this.#coldUntilMs;
  }

  noteRead(startMs: number): void {
    const now = performance.now();
    if (now - startMs < SLOW_READ_MS) return;
    const coldUntilMs = Math.max(this.#coldUntilMs, now - MEMORY_MS / 4) + TIME_SHARE * (now - startMs);
    this.#coldUntilMs = Math.min(coldUntilMs, now + MEMORY_MS);
  }
}
