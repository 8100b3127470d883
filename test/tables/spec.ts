// Scan proofs as docs/table-format.md specifies them, over the naive state.
import { encode, multiProof } from '../proof/spec.js';
import { digest, hex, unhex, utf8 } from '../support/model.js';
import { heightKey, pageKey, rowKey, varint } from './naive.js';

function intervalOf(range) {
  const [prefix, gt, gte, lt, lte] = ['prefix', 'gt', 'gte', 'lt', 'lte'].map(
    (name) => range[name] && hex(range[name]),
  );
  const after = (key) => (key === undefined ? undefined : `${key}00`);
  const stem = [...(range.prefix ?? [])];
  while (stem.at(-1) === 0xff) stem.pop();
  const prefixEnd = stem.length > 0 ? hex([...stem.slice(0, -1), stem.at(-1) + 1]) : undefined;
  const sorted = (keys) => keys.filter((key) => key !== undefined).sort();
  return { low: sorted(['', prefix, gte, after(gt)]).at(-1), high: sorted([lt, after(lte), prefixEnd])[0] };
}

/** The [key, value] pairs of the store that the walk reads. */
export function readsOf(naive, name, range) {
  const { low, high } = intervalOf(range);
  const index = naive.tables.get(name)?.index ?? [];
  const keys = [heightKey(name)];
  let count = 0;
  const visit = (level, bound) => {
    keys.push(pageKey(name, level, bound));
    const page = index[level].find((other) => other.bound === bound);
    return (range.reverse ? page.keys.toReversed() : page.keys).every((key) => {
      if (key >= high) return true;
      if (level > 0) return index[level - 1].find((other) => other.bound > key)?.bound <= low || visit(level - 1, key);
      return key < low || (count++ !== range.limit && keys.push(rowKey(name, key)));
    });
  };
  if (index.length > 0 && !(low >= high)) visit(index.length - 1, '');
  return keys.map((key) => [key, naive.model.get(unhex(key)) && hex(naive.model.get(unhex(key)))]);
}

const optional = (bytes) => (bytes === undefined ? '00' : varint(bytes.length / 2 + 1) + bytes);

/** Whatever `reads` are, the multiproof is a true one of their keys. */
export function scanProof(naive, name, range, reads = readsOf(naive, name, range), tree = naive.model.tree()) {
  const { low, high } = intervalOf(range);
  const question = (range.reverse ? '01' : '00') + [hex(utf8(name)), low, high].map(optional).join('');
  const values = reads.map(([, value]) => optional(value)).join('');
  const keyHashes = reads.map(([key]) => digest(naive.model.hash, unhex(key)));
  return unhex(`08${question}${hex(encode(multiProof(tree, keyHashes))).slice(2)}${values}`);
}
