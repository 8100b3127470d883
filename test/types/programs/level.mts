import { AldbaranLevel } from 'aldbaran/level';

const db = new AldbaranLevel<string, { balance: number }>('data', { valueEncoding: 'json', retain: { versions: 9 } });
await db.put('alice', { balance: 1 }, { sync: false });
await db.batch([{ type: 'del', key: 'bob' }], { sync: false });
await db.batch().del('bob').write({ sync: false });
await db.del('bob', { sync: true });
await db.clear({ gt: 'x', sync: false });
export const balance: number | undefined = (await db.get('alice', { snapshot: db.snapshot() }))?.balance;
export const root: Uint8Array | undefined = db.latest?.root;
export const { proof } = await db.prove(Uint8Array.of(1), { keyEncoding: 'view' });
// @ts-expect-error The value has another type.
await db.put('alice', 'text');
