// A thread of the pool. It has its own reader and caches, and hands back finished bytes.
import { serveTasks } from '../../runtime/pool.js';
import { Responder, type ResponderSettings } from './responder.js';
import type { Answer, Query } from './query.js';
import { problemOf, type Problem } from './refusal.js';

export interface HeavyQuery {
  settings: ResponderSettings;
  query: Query;
}

let responder: Responder | undefined;

async function run({ settings, query }: HeavyQuery): Promise<Answer<Uint8Array> | Problem> {
  try {
    responder ??= new Responder(settings);
    const { body, entityTag } = await responder.answer(query, false);
    return { body: typeof body === 'string' ? new TextEncoder().encode(body) : body, entityTag };
  } catch (error) {
    return problemOf(error);
  }
}

serveTasks(run, (outcome) => ('body' in outcome ? [outcome.body.buffer as ArrayBuffer] : []));
