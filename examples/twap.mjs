// A time-weighted average price that a light client can check: `node examples/twap.mjs`. See docs/history.md.
import { mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Hyades, Pleiades } from 'aldbaran';
import { verifyInclusion, verifyKey } from 'aldbaran/verify';

/**
 * @typedef {{ version: number, root: Uint8Array, seconds: number }} Header
 * @typedef {{ version: number, value?: Uint8Array, proof: Uint8Array }} Step
 */

/** Prices are whole numbers of the smallest unit, as decimal text. */
const encodePrice = (price) => new TextEncoder().encode(String(price));
const decodePrice = (value) => BigInt(new TextDecoder().decode(value));

/**
 * The archive's side: a proof at the last block of each price, and at each block that has none.
 * @param {Hyades} history
 * @param {Uint8Array} key
 * @param {Header[]} headers consecutive blocks; the last only closes the window
 * @returns {Promise<Step[]>}
 */
export async function proveSteps(history, key, headers) {
  const versions = headers.slice(0, -1).map(({ version }) => version);
  const writes = new Map();
  for await (const { version, value } of history.keyHistory(key, { from: versions[0], to: versions.at(-1) })) {
    writes.set(version, value);
  }
  const steps = [];
  let value = await history.get(key, { version: versions[0] });
  for (const [index, version] of versions.entries()) {
    if (writes.has(version)) value = writes.get(version);
    const isLastOfPrice = index === versions.length - 1 || writes.has(versions[index + 1]);
    if (value !== undefined && !isLastOfPrice) continue;
    steps.push({ version, value, proof: (await history.prove(key, { version })).proof });
  }
  return steps;
}

/**
 * The client's side. It trusts `headers` to be every block of the window, and trusts nothing in `steps`.
 * @param {Uint8Array} key
 * @param {Header[]} headers
 * @param {Step[]} steps
 * @returns the average over the time that the key had a price, rounded down, and the periods it is made of
 */
export function verifyAverage(key, headers, steps) {
  const stepAt = new Map(steps.map((step) => [step.version, step]));
  const periods = [];
  // Walks back from the end. Each leaf names the block that put it, and so which proof must come next.
  for (let last = headers.length - 2; last >= 0;) {
    const { version, root } = headers[last];
    const step = stepAt.get(version);
    if (!step) throw new Error(`a step was skipped: nothing proves the price at version ${version}`);
    const leaf = verifyKey(root, key, step.proof);
    if (leaf && !(step.value && verifyInclusion(root, key, step.value, step.proof))) {
      throw new Error(`the price given for version ${version} is not the one committed`);
    }
    // An absent key has no leaf and so no version: its proof speaks for this one block only.
    let first = last;
    while (leaf && first > 0 && headers[first].version > leaf.version) first--;
    const seconds = headers[last + 1].seconds - headers[first].seconds;
    periods.unshift({ from: headers[first].version, to: version, seconds, price: leaf && decodePrice(step.value) });
    last = first - 1;
  }
  const priced = periods.filter(({ price }) => price !== undefined);
  const totalSeconds = priced.reduce((sum, { seconds }) => sum + BigInt(seconds), 0n);
  const weightedSum = priced.reduce((sum, { price, seconds }) => sum + price * BigInt(seconds), 0n);
  return { average: totalSeconds > 0n ? weightedSum / totalSeconds : undefined, periods };
}

/** Each block's time, and the price it writes, if any. null takes the price off the market. */
const BLOCKS = [[0, 2000], [12], [24, 2100], [36], [60, 9000], [72, 2050], [84, null], [96], [108, 1990], [120], [132]];

/** @returns {Promise<Header[]>} what a client would learn from consensus */
async function runChain(directory, key) {
  const state = await Pleiades.open({ directory, snapshotEvery: { versions: 4 } });
  const headers = [];
  for (const [seconds, price] of BLOCKS) {
    state.put(new TextEncoder().encode(`trade/${seconds}`), Uint8Array.of(1));
    if (price === null) state.delete(key);
    else if (price !== undefined) state.put(key, encodePrice(price));
    headers.push({ ...(await state.commit()), seconds });
  }
  await state.close();
  return headers;
}

async function main(directory) {
  const key = new TextEncoder().encode('price/ETH-USD');
  const headers = await runChain(directory, key);
  const history = await Hyades.open({ directory });
  const steps = await proveSteps(history, key, headers);
  await history.close();

  const { average, periods } = verifyAverage(key, headers, steps);
  for (const { from, to, seconds, price } of periods) {
    console.log(`versions ${from} to ${to}: ${price ?? 'no price'} for ${seconds} s`);
  }
  console.log(`time-weighted average: ${average}, from ${steps.length} proofs`);

  const withoutSpike = steps.filter(({ value }) => !value || decodePrice(value) !== 9000n);
  try {
    console.log(`without the spike: ${verifyAverage(key, headers, withoutSpike).average}`);
  } catch (error) {
    console.log(`without the spike: refused, ${error.message}`);
  }
}

if (process.argv[1] && (await realpath(process.argv[1])) === import.meta.filename) {
  const directory = await mkdtemp(join(tmpdir(), 'aldbaran-twap-'));
  await main(directory).finally(() => rm(directory, { recursive: true, force: true }));
}
