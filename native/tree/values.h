// The values of a tree that keeps them: each leaf's cell is a Value. They are written once the block's leaves are
// there.
#ifndef ALDBARAN_VALUES_H
#define ALDBARAN_VALUES_H

#include "lookup.h"
#include "rows.h"

// Stores the values that `rows` put into the tree's partitions.
Status values_write(Tree *tree, const Routed *routed, const uint8_t *rows, size_t length);

// The same for rows that each have a pair of hashes, in the same order.
Status values_load(Tree *tree, const uint8_t *pairs, size_t count, const uint8_t *rows, size_t length);

// For a leaf that is about to be removed, under its partition's lock.
void values_remove(Tree *tree, uint32_t leaf);

// For any thread. `fields[i]` gets 0 for an absent key, or else the value's length plus one. Each value that fits what
// is left of `output` is appended to it.
void values_read(Lookup *lookups, size_t count, uint32_t *fields, uint8_t *output, size_t capacity);

// Until `values_end_undoable`, what the next `write_count` writes replace is set aside, as one commit's.
Status values_begin_undoable(Tree *tree, size_t write_count);
void values_end_undoable(Tree *tree);

// Puts back what the newest such commit replaced. Its leaves must have been restored.
void values_undo(Tree *tree);

// Frees what the oldest such commit replaced.
void values_forget(Tree *tree);

void values_destroy(Tree *tree);

#endif
