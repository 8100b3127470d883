// Every shape of tree with up to six leaves, made of real keys whose hashes are picked for their first bits.
import { digest, Model, utf8 } from '../support/model.js';
import { stateOf } from './spec.js';

/** For each shape with `count` leaves, the turns that lead to each leaf. */
function shapes(count) {
  if (count === 1) return [['']];
  return Array.from({ length: count - 1 }, (_, index) => index + 1).flatMap((leftCount) =>
    shapes(leftCount).flatMap((left) =>
      shapes(count - leftCount).map((right) => [
        ...left.map((turns) => `0${turns}`),
        ...right.map((turns) => `1${turns}`),
      ]),
    ),
  );
}

function keyFinder(hash) {
  const found = [];
  return (prefix, other?) => {
    for (let index = 0; ; index++) {
      if (index === found.length) {
        const key = utf8(`key-${index}`);
        found.push({ key, bits: Buffer.from(digest(hash, key)).readUInt16BE().toString(2).padStart(16, '0') });
      }
      if (found[index].bits.startsWith(prefix) && found[index].key !== other) return found[index].key;
    }
  };
}

/**
 * Each shape comes twice: with a node at every depth, and with a skipped bit above every node, where absent keys can
 * leave the tree unseen by any hash. `absent` has a key for each place at which one can leave.
 */
export function smallTrees(hash) {
  const keyWith = keyFinder(hash);
  const withSkips = (turns) => turns.replaceAll(/./g, (turn, index) => `${index % 2}${turn}`);
  const layouts = [1, 2, 3, 4, 5, 6].flatMap(shapes).flatMap((shape) => [
    { prefixes: shape, skips: [] },
    { prefixes: shape.map(withSkips), skips: [0, 2, 4, 6, 8] },
  ]);
  const trees = layouts.map(({ prefixes, skips }) => {
    const keys = prefixes.map((prefix) => keyWith(prefix));
    const exits = prefixes.flatMap((prefix) =>
      skips.filter((depth) => depth < prefix.length).map((depth) => `${prefix.slice(0, depth)}${1 - prefix[depth]}`),
    );
    const besideLeaves = prefixes.map((prefix, index) => keyWith(prefix, keys[index]));
    return { keys, absent: [...besideLeaves, ...[...new Set(exits)].map((exit) => keyWith(exit))] };
  });
  return [{ keys: [], absent: [utf8('absent')] }, ...trees];
}

export function stateWith(hash, keys, versionOf) {
  const model = new Model(hash);
  keys.forEach((key, index) => model.commit(versionOf(index), [{ key, value: Uint8Array.of(index) }]));
  return stateOf(model);
}

export const subsetsOf = (items) =>
  Array.from({ length: 2 ** items.length }, (_, mask) => items.filter((_item, index) => (mask >> index) & 1));
