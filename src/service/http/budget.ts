import type { Budget } from '../../hyades/reader.js';
import type { Limits } from './limits.js';
import { Refusal } from './refusal.js';

/** What a query may do on the thread that serves everyone: a few milliseconds with nothing cached. */
const LIGHT = { steps: 32, bytes: 32 * 1024, rebuildBytes: 64 * 1024 };

/** Thrown when a query outgrows the light budget. It is then run again on a worker. */
export const TOO_HEAVY = new Error('The query is too heavy for the main thread');

/** Holds one request to the server's limits. */
export class RequestBudget implements Budget {
  readonly #limits: Limits;
  readonly #isLight: boolean;
  #steps = 0;
  #hashedBytes = 0;
  #answerBytes = 0;
  #rebuiltBytes = 0;

  constructor(limits: Limits, isLight: boolean) {
    this.#limits = limits;
    this.#isLight = isLight;
  }

  spendSteps(count: number): void {
    this.#steps += count;
    if (this.#isLight && this.#steps > LIGHT.steps) throw TOO_HEAVY;
  }

  spendHashing(bytes: number): void {
    this.#hashedBytes += bytes;
    if (this.#isLight && this.#hashedBytes > LIGHT.bytes) throw TOO_HEAVY;
  }

  spendAnswer(bytes: number): void {
    this.#answerBytes += bytes;
    const { maxAnswerBytes } = this.#limits;
    if (this.#answerBytes > maxAnswerBytes) {
      const advice = 'ask for fewer keys, or for the proof without values';
      throw new Refusal('LIMIT_EXCEEDED', `The keys and values come to more than ${maxAnswerBytes} bytes; ${advice}`);
    }
    this.spendHashing(bytes);
  }

  onTouch(bytes: number): void {
    const { maxRebuildBytes } = this.#limits;
    if (bytes <= maxRebuildBytes) return;
    const problem = `The query needs more than ${maxRebuildBytes} bytes of writes replayed`;
    throw new Refusal('LIMIT_EXCEEDED', `${problem}; ask for fewer keys, or for a version that is a snapshot`);
  }

  onRead(bytes: number): void {
    if ((this.#rebuiltBytes += bytes) > LIGHT.rebuildBytes && this.#isLight) throw TOO_HEAVY;
  }
}
