import type { ByteWriter } from '../commitment/varint.js';
import { TAGS, writeLeaf } from './encoding.js';
import type { InnerNode, LeafNode, Subtree, Tree } from './tree.js';

interface RecordedInner extends InnerNode {
  readonly children: readonly [Recording, Recording];
}

/** A tree that remembers what was opened. A builder runs its query over one, and the proof is what the query saw. */
export class Recording implements Subtree {
  readonly #source: Subtree;
  /** Undefined while closed. */
  node: LeafNode | RecordedInner | undefined;

  constructor(source: Subtree) {
    this.#source = source;
  }

  get hash(): Uint8Array {
    return this.#source.hash;
  }

  open(): LeafNode | RecordedInner {
    if (this.node) return this.node;
    const node = this.#source.open();
    if (node.kind === 'leaf') return (this.node = node);
    const children = [new Recording(node.children[0]), new Recording(node.children[1])] as const;
    return (this.node = { kind: 'inner', version: node.version, depth: node.depth, children });
  }

  /** Parents first, then left to right, closed subtrees included. `action` may close the one it is given. */
  visit(action: (subtree: Recording) => void): void {
    action(this);
    if (this.node?.kind !== 'inner') return;
    this.node.children[0].visit(action);
    this.node.children[1].visit(action);
  }
}

export function record(tree: Tree): Recording | undefined {
  return tree && new Recording(tree);
}

/** Writes the opened nodes as a partial tree. */
export function writeRecording(
  writer: ByteWriter,
  recording: Recording | undefined,
  { omitHashes = false } = {},
): void {
  if (!recording) return writer.byte(TAGS.empty);
  recording.visit((subtree) => {
    const { node } = subtree;
    writer.byte(TAGS[node?.kind ?? 'closed']);
    if (node?.kind === 'leaf') writeLeaf(writer, node);
    else if (node) {
      writer.byte(node.depth);
      writer.varint(node.version);
    } else if (!omitHashes) writer.bytes(subtree.hash);
  });
}
