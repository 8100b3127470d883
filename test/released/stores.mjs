// Writes small stores with any release of the library. Run as a script, it makes the fixtures:
//   node test/released/stores.mjs BUILT_CHECKOUT_OF_0.1 nats://127.0.0.1:PORT
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const text = (string) => new TextEncoder().encode(string);

/** Puts, overwrites, deletes, an empty value, an empty block, and one value longer than a page. */
export function blockOf(version) {
  if (version % 7 === 0) return [];
  const writes = [0, 1, 2].map((index) => ({
    key: text(`key-${(5 * version + 3 * index) % 13}`),
    value: index === 2 && version % 2 ? undefined : text(`${version}`.repeat(index * 3)),
  }));
  return version === 8 ? [...writes, { key: text('long'), value: text('across two pages '.repeat(260)) }] : writes;
}

async function commitUpTo(state, last) {
  for (let version = (state.latest?.version ?? 0) + 1; version <= last; version++) {
    for (const { key, value } of blockOf(version)) {
      if (value) state.put(key, value);
      else state.delete(key);
    }
    await state.commit();
  }
}

/** Each has a snapshot at every third version. `versions` are those that it then holds. */
export const STORES = {
  plain: { hash: 'sha256', versions: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12] },
  archived: {
    hash: 'blake2s',
    versions: [2, 5, 6, 7, 8, 9, 10, 11, 12],
    finish: (lib, directory) => lib.compact(directory, { before: 5, keep: [2] }),
  },
  // As a rollback to version 6 leaves it when the disk has no room to rewrite the archive.
  stranded: {
    hash: 'blake2s',
    versions: [4, 5, 6],
    async finish(lib, directory) {
      await lib.compact(directory, { before: 4, compress: true });
      writeFileSync(join(directory, '0000000003.rollback'), '');
    },
  },
  // As a crash leaves a rollback to version 8, between two snapshots.
  crashed: {
    hash: 'blake2s',
    versions: [1, 2, 3, 4, 5, 6, 7, 8],
    async finish(lib, directory, options) {
      const twin = `${directory}-twin`;
      const state = await lib.Pleiades.open({ ...options, directory: twin });
      await commitUpTo(state, 12);
      await state.rollback(8).finally(() => state.close());
      renameSync(join(twin, 'snapshots/00000000/0000000003.snapshot'), join(directory, '0000000003.rollback'));
      rmSync(twin, { recursive: true });
    },
  },
};

export async function writeStore(lib, name, directory) {
  const { hash, finish } = STORES[name];
  const options = { directory, hash, backend: 'js', threads: 1, snapshotEvery: { versions: 3 } };
  const state = await lib.Pleiades.open(options);
  await commitUpTo(state, 12).finally(() => state.close());
  await finish?.(lib, directory, options);
}

/** Each object's name and description. Their content is the files of the store. */
async function listBucket(servers) {
  const [{ connect }, { Objm }] = await Promise.all([import('@nats-io/transport-node'), import('@nats-io/obj')]);
  const connection = await connect({ servers });
  const objects = await (await new Objm(connection).open('aldbaran')).list();
  await connection.close();
  return Object.fromEntries(objects.map(({ name, description }) => [name, description]));
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [checkout, servers] = process.argv.slice(2);
  const [lib, replica] = await Promise.all(
    ['index', 'replica'].map((name) => import(pathToFileURL(join(checkout, `dist/${name}.js`)))),
  );
  const fixtures = fileURLToPath(new URL('../fixtures/release-0.1', import.meta.url));
  for (const name of Object.keys(STORES)) await writeStore(lib, name, join(fixtures, name));
  await replica.publish({ directory: join(fixtures, 'archived'), nats: { servers }, once: true });
  writeFileSync(join(fixtures, 'bucket.json'), `${JSON.stringify(await listBucket(servers), undefined, 2)}\n`);
}
