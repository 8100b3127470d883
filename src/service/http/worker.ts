// A thread of the pool. It has its own reader and caches, and hands back finished bytes.
import { serveTasks } from '../../runtime/pool.js';
import { Prover, type ProverSettings } from './prover.js';
import type { Answer, Query } from './query.js';
import { problemOf, type Problem } from './refusal.js';

export interface Task {
  settings: ProverSettings;
  query: Query;
}

let prover: Prover | undefined;

async function run({ settings, query }: Task): Promise<Answer<Uint8Array> | Problem> {
  try {
    prover ??= new Prover(settings);
    prover.refresh();
    const { body, entityTag } = await prover.answer(query, false);
    return { body: typeof body === 'string' ? new TextEncoder().encode(body) : body, entityTag };
  } catch (error) {
    return problemOf(error);
  }
}

serveTasks(run, (outcome) => ('body' in outcome ? [outcome.body.buffer as ArrayBuffer] : []));
