// Naive statements about the model's trees. Nothing here uses src/.
import { digest, Model, randomWrites, utf8 } from '../support/model.js';

export const bit = (hash, depth) => (hash[depth >> 3] >> (7 - (depth % 8))) & 1;

/** Never empty, with leaves of versions 1 to 5, and keys from `key-0` up to `keyCount`. */
export function randomModel(hash, random, keyCount) {
  const model = new Model(hash);
  for (let version = 1; version <= 5; version++) {
    model.commit(version, randomWrites(random, 1 + random(keyCount), keyCount));
  }
  return model.commit(1 + random(5), [{ key: utf8('key-0'), value: utf8('kept') }]);
}

/** Every subtree, parents first. */
export const nodesOf = (tree) => (tree ? [tree, ...(tree.open().children ?? []).flatMap(nodesOf)] : []);

export function pathOf(tree, keyHash) {
  const node = tree?.open();
  if (!node) return [];
  return node.kind === 'leaf' ? [tree] : [tree, ...pathOf(node.children[bit(keyHash, node.depth)], keyHash)];
}

export function sharesPrefix(subtree, keyHash) {
  const member = pathOf(subtree, keyHash).at(-1).open().keyHash;
  const length = subtree.open().depth ?? 256;
  for (let depth = 0; depth < length; depth++) if (bit(member, depth) !== bit(keyHash, depth)) return false;
  return true;
}

/** The same tree, adding each subtree to `opened` as it is opened. Like the files, it makes new objects each time. */
export function spy(tree, opened) {
  if (!tree) return undefined;
  const open = () => {
    opened.add(tree);
    const node = tree.open();
    return node.kind === 'leaf' ? node : { ...node, children: node.children.map((child) => spy(child, opened)) };
  };
  return { hash: tree.hash, open };
}

/** SHA-256, except that 32 bytes hash to themselves, so that a test can put a key anywhere in the tree. */
export const TRANSPARENT = {
  name: 'transparent',
  digest: (data) => (data.length === 32 ? new Uint8Array(data) : digest('sha256', data)),
};

/** A hash that begins with `bits`, such as '0110', and goes on with zeros. */
export const hashWith = (bits) => Uint8Array.from(bits.padEnd(256, '0').match(/.{8}/g), (byte) => parseInt(byte, 2));
