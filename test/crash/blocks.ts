// The writer and the supervisor make the same block from a seed, so that only the seed passes between them.
import { digest, seededRandom, utf8 } from '../support/model.js';

const KEY_COUNT = 40;
/** Enough for the shard threads to seal the journal's pages. */
const LARGE_VALUE_BYTES = 270_000;

/** Most of the keys share four partitions, so that those have inner nodes although the state is small. */
export function keyNames(hash) {
  const names = [];
  for (let i = 0; names.length < KEY_COUNT; i++) {
    if (i < KEY_COUNT / 4 || digest(hash, utf8(`key-${i}`))[0] === 0) names.push(`key-${i}`);
  }
  return names;
}

export function blockOf(seed, names) {
  const random = seededRandom(seed);
  const anyKey = () => utf8(names[random(names.length)]);
  const shape = random(100);
  if (shape < 12) return [];
  if (shape < 14) return names.map((name) => ({ key: utf8(name), value: undefined }));
  if (shape < 16) return [{ key: anyKey(), value: new Uint8Array(Buffer.alloc(LARGE_VALUE_BYTES, random.bytes(61))) }];
  return Array.from({ length: 1 + random(shape < 30 ? 60 : 8) }, () => ({
    key: anyKey(),
    value: random(4) === 0 ? undefined : random.bytes(random(3) * random(150)),
  }));
}
