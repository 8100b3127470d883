import { openStore } from './stores.js';

const ROUNDS = 16;

/**
 * Whether a commit that has been called is being held back. A clock cannot tell, as a busy machine makes any commit
 * late. So a store that nothing holds back, and that the machine slows as much, makes many such commits meanwhile.
 */
export async function isHeldBack(context, pending, commitLike) {
  let isSettled = false;
  pending.catch(() => {}).then(() => (isSettled = true));
  const unhindered = await openStore(context, { threads: 1 });
  for (let round = 0; round < ROUNDS; round++) await commitLike(unhindered);
  await unhindered.close();
  return !isSettled;
}
