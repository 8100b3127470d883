import { hex, unhex } from '../support/model.js';

const number = (value) => value.toString(16).padStart(6, '0');

/** Ways to draw a key, in hex. Each makes few enough that blocks overwrite and delete each other's. */
export const KEY_KINDS = {
  tiny: (random) => Array.from({ length: random(6) }, () => ['00', '01', '7f', 'ff'][random(4)]).join(''),
  hashes: (random) => number(Math.imul(random(3000), 0x9e3779b1) >>> 8).repeat(10),
  // Their bounds are as long as they are, so few rows make a high tree.
  long: (random) => 'ab'.repeat(130) + number(random(2000)),
  mixed: (random) => 'cd'.repeat([0, 1, 53, 124, 125, 1021][random(6)]) + number(random(300)),
};

/** Writes that grow a table, shrink it, or empty a stretch of it. `keys` are those that it has, in order. */
export function randomBlock(random, name, drawKey, keys, size) {
  const put = (key) => [name, key, hex(random.bytes(random(4)))];
  const count = random(3) === 0 ? random(5) : random(size);
  const first = random(keys.length + 1);
  switch (random(8)) {
    case 0:
      return keys.slice(first, first + count).map((key) => [name, key]);
    case 1:
      return keys.filter(() => random(10) < 8).map((key) => [name, key]);
    case 2:
      return [...keys.slice(0, first).map((key) => [name, key]), put(drawKey(random))];
    default:
      return Array.from({ length: count }, () => (random(5) === 0 ? [name, drawKey(random)] : put(drawKey(random))));
  }
}

export function write(target, block) {
  for (const [name, key, value] of block) {
    const place = name === undefined ? target : target.table(name);
    if (value === undefined) place.delete(unhex(key));
    else place.put(unhex(key), unhex(value));
  }
  return target;
}

export function randomRange(random, drawKey) {
  const range = {};
  const bound = () => unhex(drawKey(random));
  for (const name of ['gt', 'gte', 'lt', 'lte']) if (random(4) === 0) range[name] = bound();
  if (random(4) === 0) range.prefix = bound().subarray(0, -1 - random(2));
  if (random(2) === 0) range.reverse = true;
  if (random(2) === 0) range.limit = random(40);
  return range;
}

export const writesOf = (view) => new Map(view.writes().map(({ key, value }) => [hex(key), value && hex(value)]));

/** Rows 0 to count - 1, with three-byte keys after a prefix. */
export const numberedRows = (name, count, prefix = '') =>
  Array.from({ length: count }, (_, i) => [name, prefix + number(i), number(i)]);
