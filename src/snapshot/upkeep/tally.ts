// What a writer's background compactions have come to, for its operator.

export interface CompactionStats {
  /** Background compactions that made a new archive, for `retain` or to fold small files. */
  compactions: number;
  /** Each also gave a process warning, and is tried again. */
  failedCompactions: number;
  /** 0 or 1. */
  runningCompactions: number;
  /** The time that they have taken, once ended. */
  compactionSeconds: number;
}

export class CompactionTally {
  readonly stats: CompactionStats = {
    compactions: 0,
    failedCompactions: 0,
    runningCompactions: 0,
    compactionSeconds: 0,
  };
  #begunAt = 0;

  begin(): void {
    this.#begunAt = performance.now();
    this.stats.runningCompactions = 1;
  }

  end(): void {
    this.stats.compactionSeconds += (performance.now() - this.#begunAt) / 1000;
    this.stats.runningCompactions = 0;
  }
}
