import { checkOptions } from '../commitment/guards.js';
import { type HashOption, type HashSuite, resolveSuite } from '../commitment/suite.js';

/** What each verifier takes last. */
export interface VerifyOptions {
  /** The suite that the root was made with; 'blake2s' by default. */
  hash?: HashOption;
}

export const ONE_OBJECT = 'it takes one object of options, { hash }';

export function suiteOf(options: VerifyOptions = {}): HashSuite {
  checkOptions('options', options, ['hash']);
  return resolveSuite(options.hash);
}
