// It is only compiled. Each expected error also shows that a type has not decayed to `any`.
import { applyWitness, hashKey, Hyades, Pleiades, Producer, verifyKey, verifyRange } from 'aldbaran';
import type { Commit, PastState, PastView, Proved, SharedBatch, StateReader, View } from 'aldbaran';
import { LightClient } from 'aldbaran/client';
import { proveIcs23 } from 'aldbaran/ics23';
import { follow } from 'aldbaran/replica';
import { sync } from 'aldbaran/sync';
import { hashValue } from 'aldbaran/verify';

declare const key: Uint8Array;
declare const signal: AbortSignal;
const state = await Pleiades.open({ directory: 'store', journalEvery: 'manual' });
const history = await Hyades.open({ directory: 'store' });
const past: PastState = await history.at({ version: 1 });
const pastView: PastView = past.view();
const client = new LightClient({ url: 'http://127.0.0.1:7450' });

// One function serves every state, and another every view.
const balanceOf = (reader: StateReader) => reader.getSync(key);
[state, state.view(), past, pastView].map(balanceOf);
const execute = (view: View) => view.put(key, key);
[state.view(), state.view().view(), pastView, pastView.view()].forEach(execute);
// @ts-expect-error A past state cannot be written to.
execute(past);
export const block = state.view();

// The options that the manual names.
const commit = await state.commit({ version: 1 });
for (const reader of [state, block, past] as StateReader[]) {
  reader.getSync(key, { version: 1 });
  reader.getPacked({ keys: key, keySize: 32, valueSize: 8 }, commit);
  await reader.get(key, { signal });
  await reader.has(key, await state.prove(key));
  await reader.getMany([key], { root: commit.root, hash: 'sha256' });
  await reader.prove(key, { version: 1, signal });
  await reader.proveMany([key], commit);
  await reader.proveRange({ limit: 1, version: 1 }, { signal });
}
const batch: SharedBatch = new Producer({ hash: 'sha256' }).seal();
state.put(key, key, { version: 2 });
state.writeShared(batch, { version: 2 });
block.delete(key, { version: 2 });
block.writePacked({ keys: key, keySize: 1, values: key, valueSize: 1 }, { version: 2 });
await state.snapshot(commit);
// @ts-expect-error A misspelt option.
await state.get(key, { verison: 1 });
// @ts-expect-error A bare version.
await past.get(key, 1);
// @ts-expect-error A string is not bytes.
block.put('key', key);
// @ts-expect-error Nothing follows the options.
await history.get(key, {}, { version: 1 });

// Methods as callbacks.
export const values: (Uint8Array | undefined)[] = [key].map(state.getSync.bind(state));
await Promise.all(Array.from([key], past.get, past));
await Promise.all([1, 2].map(history.root, history));
new Set([key]).forEach(block.delete, block);
await state.commit().then(state.close.bind(state));
addEventListener('unload', state.close.bind(state));

// Results go to Web APIs as they are.
async function send(...results: (BufferSource | undefined)[]) {
  await crypto.subtle.digest('SHA-256', results[0]!);
}
const proved = await past.prove(key);
export const response = new Response(new Blob([proved.proof, proved.root, (await state.get(key))!]));
await send(commit.root, state.latest?.root, past.root, proved.value, balanceOf(block), ...(await block.getMany([key])));
await send(await block.root(), await block.witness(), (await block.commit()).root, (await state.rollback(1)).root);
await send(block.getPacked({ keys: key, keySize: 1, valueSize: 1 }).values, block.writes()[0].value);
await send(await history.root(), await history.get(key), (await history.proveChanges(1, 2)).oldRoot);
for await (const entry of history.entries()) await send(entry.key, entry.value);
for await (const chunk of past.chunks()) await send(chunk);
await send(hashKey(key), hashValue(key), verifyKey(key, key, key)?.valueHash, verifyRange(key, {}, key).next);
await send(applyWitness(key, key, { version: 2, writes: block.writes() }), await proveIcs23(past, key));
await send(await client.get(commit, key), (await client.range(commit)).entries[0].value);
await send((await sync({ ...commit, urls: [], directory: 'copy' })).root);
await send((await follow({ directory: 'copy', nats: { servers: [] } })).latest?.root);
// @ts-expect-error A root is not text.
export const text: string = commit.root;

// The named types still take any bytes, as a caller builds them too.
export const trusted: Commit = { version: 1, root: key };
export const results: Proved[] = [{ ...trusted, proof: key }, proved];
await client.get(trusted, key);
