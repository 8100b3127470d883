// A thread of the pool. It has its own reader and caches, and hands back finished bytes.
import { Tinypool } from 'tinypool';
import { Prover, type ProverSettings } from './prover.js';
import type { Answer, Query } from './query.js';
import { problemOf } from './refusal.js';

export interface Task {
  settings: ProverSettings;
  query: Query;
}

let prover: Prover | undefined;

export default async function run({ settings, query }: Task): Promise<unknown> {
  try {
    prover ??= new Prover(settings);
    prover.refresh();
    const { body, entityTag } = await prover.answer(query, false);
    const answer: Answer<Uint8Array> = {
      body: typeof body === 'string' ? new TextEncoder().encode(body) : body,
      entityTag,
    };
    const parcel = { [Tinypool.transferableSymbol]: [answer.body.buffer], [Tinypool.valueSymbol]: answer };
    return Tinypool.move(parcel as unknown as Parameters<typeof Tinypool.move>[0]);
  } catch (error) {
    return problemOf(error);
  }
}
