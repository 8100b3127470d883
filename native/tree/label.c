#include "save.h"

// Returns the label after the subtree's, or NULL if they do not fit.
static const Label *label_subtree(const Tree *tree, Cursor at, const Label *next, const Label *end) {
  if (!next || next == end) return NULL;
  if (notes_rows(tree) && is_at_leaf(at) && *stamp_of(at.slot) & STAMP_UNSAVED) note_row(tree, at.slot);
  set_place(at.slot, (uint64_t)next->sequence << 32 | next->offset);
  if (is_at_leaf(at)) return next->descends ? NULL : next + 1;
  const Node *node = node_below(tree, at);
  if (passes_up(node)) return label_subtree(tree, step_down(at, node, filled_side(node)), next, end);
  if (!next->descends) return next + 1;
  next = label_subtree(tree, step_down(at, node, 1), next + 1, end);
  return label_subtree(tree, step_down(at, node, 0), next, end);
}

Status tree_label(Tree *tree, unsigned partition, const Label *labels, size_t count) {
  Cursor root = partition_cursor(tree, partition);
  if (!*stamp_of(root.slot)) return count == 0 ? STATUS_OK : STATUS_MALFORMED;
  lock_take(&tree->locks[partition]);
  bool fits = count > 0 && label_subtree(tree, root, labels, labels + count) == labels + count;
  lock_release(&tree->locks[partition]);
  return fits ? STATUS_OK : STATUS_MALFORMED;
}
