import { expect } from 'vitest';
import { hex } from '../support/model.js';

/** The blocks, as committed on the model of the state before them, give their roots, and have each key once. */
export function expectReplay(blocks, model) {
  for (const { version, root, writes } of blocks) {
    const list = [...writes];
    expect(new Set(list.map(({ key }) => hex(key))).size).toBe(list.length);
    expect(hex(model.commit(version, list).root())).toBe(hex(root));
  }
  return blocks.map(({ version }) => version);
}

export const span = (first, last) => Array.from({ length: last - first + 1 }, (_, i) => first + i);
