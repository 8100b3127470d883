import { withRoom } from './flat.js';

/** Of 32-bit unsigned integers. */
export class MaxHeap {
  size = 0;
  #items = new Uint32Array(256);

  push(value: number): void {
    let at = this.size++;
    if (at === this.#items.length) this.#items = withRoom(this.#items, at + 1);
    const items = this.#items;
    for (; at > 0 && items[(at - 1) >> 1] < value; at = (at - 1) >> 1) items[at] = items[(at - 1) >> 1];
    items[at] = value;
  }

  pop(): number {
    const items = this.#items;
    const largest = items[0];
    const size = --this.size;
    const value = items[size];
    let at = 0;
    for (let child = 1; child < size; child = 2 * at + 1) {
      if (child + 1 < size && items[child + 1] > items[child]) child++;
      if (items[child] <= value) break;
      items[at] = items[child];
      at = child;
    }
    items[at] = value;
    return largest;
  }
}
