// Applies a block's inserts and deletes to an index, a level at a time from the leaves up, by the rules of
// docs/table-format.md. Each level's changed pages are the edits of the next.
import { MIN_WEIGHT } from '../commitment/table-keys.js';
import { PageCursor } from './cursor.js';
import { Edits } from './edits.js';
import { copyBytesAt, KeyList } from '../writes/key-list.js';
import type { TableName } from './names.js';
import {
  Branch,
  bytesOf,
  EMPTY_TREE,
  lengthOf,
  NO_BYTES,
  startOf,
  type Page,
  type PageReader,
  type Tree,
  treeOver,
} from './pages.js';
import { PageCutter } from './page-cutter.js';

export interface Update {
  readonly before: Tree;
  /** It holds every page that is new, leaves included. */
  readonly after: Tree;
  /** The changed pages of each level. Those above the top of `after` are gone, whatever they say. */
  readonly levels: readonly Edits[];
}

export function updateTree(before: Tree, rows: Edits, pages: PageReader): Update {
  const levels: Edits[] = [];
  let edits = rows;
  // From the old top upwards, the edits that a level gives are all of its pages.
  do {
    const level = levels.length;
    edits = updateLevel(level < before.level ? before : treeOver(level, NO_BYTES), level, edits, pages);
    if (edits.count === 0) return { before, after: before, levels };
    levels.push(edits);
  } while (levels.length < before.level || edits.count > 1);
  let top = edits.pages[0];
  while (top instanceof Branch && top.spans.length === 1) top = pages.childOf(top, 0);
  return { before, after: top ? treeOver(top instanceof Branch ? top.level : 0, top) : EMPTY_TREE, levels };
}

function updateLevel(tree: Tree, level: number, edits: Edits, pages: PageReader): Edits {
  const { keys } = edits;
  const leaves = level === 0 ? readLeaves(tree, keys, pages) : [];
  const cursor = new PageCursor(tree, level, pages);
  const above = new Edits();
  const cutter = new PageCutter(level);
  for (let edit = 0; edit < keys.count;) {
    cursor.seek(keys.bytes, keys.startOf(edit), keys.lengthOf(edit));
    let end = endOfPage(cursor, keys, edit + 1);
    if (level > 0 && repoint(cursor, edits, edit, end, above)) {
      edit = end;
      continue;
    }
    for (cutter.begin(); ; end = endOfPage(cursor, keys, edit)) {
      const page = (end > edit && level === 0 && leaves[edit]) || cursor.page();
      cutter.take(page, cursor.parent, cursor.index, edits, edit, end);
      edit = end;
      if (cutter.weight >= MIN_WEIGHT || !cursor.step(1)) break;
    }
    if (cutter.isChanged) cutter.finish(above);
  }
  return above;
}

/** If the edits leave the cursor's branch with the keys that it has, copies it with its new children. */
function repoint(cursor: PageCursor, { pages, places }: Edits, first: number, end: number, above: Edits): boolean {
  const branch = cursor.page();
  if (!(branch instanceof Branch)) return false;
  for (let edit = first; edit < end; edit++) if (places[edit] < 0) return false;
  const children = branch.children.slice();
  for (let edit = first; edit < end; edit++) children[places[edit]] = pages[edit];
  const { parent, index } = cursor;
  const copy = new Branch(branch.level, branch.bytes, branch.spans, children);
  above.add(parent.bytes, startOf(parent.spans[index]), lengthOf(parent.spans[index]), copy, false, index);
  return true;
}

/** The first of the keys from `first` on that belongs after the cursor's page. */
function endOfPage(cursor: PageCursor, keys: KeyList, first: number): number {
  let end = first;
  while (end < keys.count && cursor.isBeforeNext(keys.bytes, keys.startOf(end), keys.lengthOf(end))) end++;
  return end;
}

const wanted = new KeyList();

/** Reads together the leaves that the keys belong in. Each is given at the place of its first key. */
function readLeaves(tree: Tree, keys: KeyList, pages: PageReader): (Page | undefined)[] {
  const cursor = new PageCursor(tree, 0, pages);
  wanted.count = 0;
  const places: number[] = [];
  const leaves = new Array<Page | undefined>(keys.count);
  for (let first = 0; first < keys.count; first = endOfPage(cursor, keys, first + 1)) {
    cursor.seek(keys.bytes, keys.startOf(first), keys.lengthOf(first));
    if (cursor.parent.children[cursor.index]) continue;
    pages.listLeaf(wanted, cursor.parent, cursor.index);
    places.push(first);
  }
  if (places.length > 0) pages.readLeaves(wanted).forEach((leaf, i) => (leaves[places[i]] = leaf));
  return leaves;
}

/** No value deletes. The key is good only during the call. */
export type WriteRow = (key: Uint8Array, value: Uint8Array | undefined) => void;

const keyBytes = new Uint8Array(2048);
/** Views of `keyBytes`, by length. */
const keyViews: Uint8Array[] = [];

/** The writes that take the index in the store from one tree to the other. */
export function writePages({ before, after, levels }: Update, table: TableName, write: WriteRow): void {
  const prefix = table.indexPrefix;
  const [oldLevels, newLevels] = [before, after].map((tree) => (tree === EMPTY_TREE ? 0 : tree.level));
  if (newLevels !== oldLevels) write(prefix, newLevels > 0 ? Uint8Array.of(newLevels - 1) : undefined);
  keyBytes.set(prefix);
  levels.forEach(({ keys, pages, isWrite }, level) => {
    keyBytes[prefix.length] = level;
    for (let i = 0; i < keys.count; i++) {
      const page = level < newLevels ? pages[i] : undefined;
      if (page && !isWrite[i]) continue;
      const length = prefix.length + 1 + keys.lengthOf(i);
      copyBytesAt(keyBytes, prefix.length + 1, keys.bytes, keys.startOf(i), keys.lengthOf(i));
      write((keyViews[length] ??= keyBytes.subarray(0, length)), page && bytesOf(page));
    }
  });
}
