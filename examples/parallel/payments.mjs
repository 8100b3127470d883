// The chain's own rules. They know nothing of threads: they run on a view or on a producer alike.

/**
 * @typedef {{ from: number, payments: { to: number, amount: number }[] }} Transaction
 * @typedef {{ outcome: 'paid' | 'failed' | 'invalid', fee: number }} Receipt
 * @typedef {import('aldbaran').View | import('aldbaran').Producer} State
 */

/** This account's balance is the fee. Every transaction reads it. */
export const FEE_SETTING = 0;
export const PROPOSER = 1;

const encode = (number) => new TextEncoder().encode(String(number));
const keyOf = (account) => encode(`account/${account}`);

/** @param {State} state */
export function balanceOf(state, account) {
  return Number(new TextDecoder().decode(state.getSync(keyOf(account))));
}

/** An account that has nothing is removed. */
export function credit(state, account, amount) {
  const balance = balanceOf(state, account) + amount;
  if (balance === 0) state.delete(keyOf(account));
  else state.put(keyOf(account), encode(balance));
}

/** @param {Transaction} transaction */
export function declaredKeys({ from, payments }) {
  return { reads: [FEE_SETTING], writes: [from, ...payments.map(({ to }) => to)] };
}

/**
 * Makes all the payments or none. One that fails still pays its fee.
 * @param {State} state
 * @param {Transaction} transaction
 * @returns {Receipt}
 */
export function execute(state, { from, payments }) {
  const fee = balanceOf(state, FEE_SETTING);
  if (balanceOf(state, from) < fee) return { outcome: 'invalid', fee: 0 };
  credit(state, from, -fee);
  const mark = state.savepoint();
  for (const { to, amount } of payments) {
    if (balanceOf(state, from) < amount) {
      state.revertTo(mark);
      return { outcome: 'failed', fee };
    }
    credit(state, from, -amount);
    credit(state, to, amount);
  }
  return { outcome: 'paid', fee };
}

/** Fees are credited once, at the end. Otherwise each transaction would write this account, and wait for the one before. */
export function payProposer(state, receipts) {
  credit(
    state,
    PROPOSER,
    receipts.reduce((sum, { fee }) => sum + fee, 0),
  );
}
