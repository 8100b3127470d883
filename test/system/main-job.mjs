// What a node does with the package, for each runtime and bundler to run. Prints what it found as JSON.
import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync } from 'node:fs';
import { check, compact, Hyades, Pleiades, verifyExclusion, verifyInclusion } from 'aldbaran';

const bytesOf = (hex) => Uint8Array.from(Buffer.from(hex.slice(2), 'hex'));
const hexOf = (bytes) => `0x${Buffer.from(bytes).toString('hex')}`;

async function main(blocksFile) {
  const blocks = JSON.parse(readFileSync(blocksFile, 'utf8'));
  const options = { directory: mkdtempSync('store-'), threads: 2, backend: 'native' };
  const roots = [];
  let state = await Pleiades.open(options);
  const { kernel } = state.info();
  await assert.rejects(Pleiades.open(options), { code: 'LOCKED' });
  for (const [version, writes] of blocks) {
    if (version === blocks.length) {
      await state.close();
      state = await Pleiades.open(options);
    }
    for (const [key, value] of writes) {
      if (value === null) state.delete(bytesOf(key));
      else state.put(bytesOf(key), bytesOf(value));
    }
    roots.push(hexOf((await state.commit({ version })).root));
  }
  const absent = new Uint8Array(3);
  assert.ok(verifyExclusion(state.latest.root, absent, (await state.prove(absent)).proof));
  await state.close();

  await compact(options.directory, { before: 2 });
  await check(options.directory);
  const history = await Hyades.open({ directory: options.directory });
  const [key, value] = [...new Map(blocks[1][1])].find((write) => write[1] !== null).map(bytesOf);
  assert.ok(verifyInclusion(bytesOf(roots[1]), key, value, (await history.prove(key, { version: 2 })).proof));
  await history.close();
  console.log(JSON.stringify({ roots, kernel, arch: process.arch }));
}

// Not awaited, so that it also bundles as CommonJS.
main(process.argv[2]).catch((error) => {
  console.error(error);
  process.exit(1);
});
