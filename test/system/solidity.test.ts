import { expect, test } from 'vitest';
import { assertAgreeOnMutations } from '../contracts/agreement.js';
import { deploy } from '../contracts/evm.js';
import { openStore } from '../support/stores.js';

const OPTIMIZED = { optimizer: { enabled: true } };

test.for([OPTIMIZED, { ...OPTIMIZED, viaIR: true }, { evmVersion: 'paris' }])(
  'compiled with %j, it accepts what aldbaran/verify accepts',
  async (settings) => {
    const call = await deploy(settings);
    for (const seed of [2, 3]) await assertAgreeOnMutations(call, seed, 10 * seed, [0x01, 0x80]);
  },
);

test('at 2^20 keys, the longest of 4,096 proofs takes at most 30,000 execution gas', async (context) => {
  const state = await openStore(context, { hash: 'sha256' });
  const keyOf = (index) => new Uint8Array(Uint32Array.of(index, 0, 0, 0, 0, 0, 0, 0).buffer);
  const keys = new Uint8Array(32 * 2 ** 20);
  for (let index = 0; index < 2 ** 20; index++) keys.set(keyOf(index), 32 * index);
  state.writePacked({ keys, keySize: 32, values: keys, valueSize: 32 });
  // A version of three bytes, like a real chain's.
  const { root } = await state.commit({ version: 2_000_000 });
  const call = await deploy(OPTIMIZED);
  for (const [name, first] of [
    ['verifyInclusion', 0],
    ['verifyExclusion', 2 ** 20],
  ]) {
    const asked = Array.from({ length: 4096 }, (_, index) => keyOf(first + index));
    const proved = await Promise.all(asked.map(async (key) => ({ key, ...(await state.prove(key)) })));
    proved.sort((a, b) => a.proof.length - b.proof.length);
    for (const [rank, { key, proof }] of Object.entries({ median: proved[2048], longest: proved[4095] })) {
      const { words, gas } = await call(name, root, key, ...(first === 0 ? [key] : []), proof);
      await context.annotate(`${name}, ${rank}: ${proof.length} bytes, ${gas} gas`);
      expect(words).toEqual([1n]);
      expect(gas).toBeLessThanOrEqual(30_000);
    }
  }
});
