// Rounds run one after the other. The lanes of a round run at once, each on a worker and in the block's order.

/** Stands for several lanes of one round. */
const SEVERAL = -1;

function later(a, b) {
  if (!a || !b) return a ?? b;
  if (a.round !== b.round) return a.round > b.round ? a : b;
  return a.lane === b.lane ? a : { round: a.round, lane: SEVERAL };
}

/**
 * Places each transaction after those that it conflicts with. If the last of them are in one lane it joins them there, as
 * a producer reads its own writes. So a hot account fills one lane, and does not take a round for each transaction.
 * @param {{ reads: unknown[], writes: unknown[] }[]} declarations
 * @param {number} laneCount
 * @returns {number[][][]} For each round and lane, the positions of its transactions.
 */
export function schedule(declarations, laneCount) {
  const rounds = [];
  const [lastWrite, lastUse] = [new Map(), new Map()];

  function shortestLaneOf(round) {
    const lengths = (rounds[round] ??= Array.from({ length: laneCount }, () => [])).map((lane) => lane.length);
    return { round, lane: lengths.indexOf(Math.min(...lengths)) };
  }

  declarations.forEach(({ reads, writes }, position) => {
    const conflicts = [...reads.map((key) => lastWrite.get(key)), ...writes.map((key) => lastUse.get(key))];
    const last = conflicts.reduce(later, undefined);
    const place = last && last.lane !== SEVERAL ? last : shortestLaneOf(last ? last.round + 1 : 0);
    rounds[place.round][place.lane].push(position);
    for (const key of writes) lastWrite.set(key, place);
    for (const key of [...reads, ...writes]) lastUse.set(key, later(lastUse.get(key), place));
  });
  return rounds;
}
