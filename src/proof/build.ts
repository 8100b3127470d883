export { buildChangePage } from './change-page.js';
export { buildChangeProof } from './changes.js';
export { buildKeyProof } from './key.js';
export { buildMultiProof } from './many.js';
export { buildRangeProof, type RangeOptions, type ResolvedRange, resolveRange } from './range.js';
export { buildWitness } from './witness.js';
