import { Hyades, Pleiades } from 'aldbaran';

await using state = await Pleiades.open({ directory: 'store' });
await using history = await Hyades.open({ directory: 'store' });
using block = state.view();
using pastBlock = (await history.at()).view();
export const roots = [await block.root(), await pastBlock.root()];
