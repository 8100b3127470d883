#include "values.h"

#include <stdlib.h>

#include "shortcuts.h"

// An entry of the log of replaced values. Each commit's entries follow one that only marks their start.
typedef struct {
  uint8_t key_hash[HASH_BYTES];
  Value value;
  bool starts_commit;
} Replaced;

typedef struct {
  Lookup lookups[MAX_LOOKUPS];
  const uint8_t *rows[MAX_LOOKUPS];
  size_t count;
  const uint8_t *rows_end;
} Batch;

static inline Value *value_of(const Tree *tree, uint64_t leaf) {
  return (Value *)slab_at(&tree->cells, (uint32_t)leaf);
}

// Moves the leaf's value to the log, if the commit is undoable.
static inline void set_aside(Tree *tree, uint32_t leaf) {
  ReplacedLog *log = &tree->replaced_values;
  if (log->end >= log->open_until) return;
  Replaced *entry = (Replaced *)log->entries.items + log->end++;
  *entry = (Replaced){.value = *value_of(tree, leaf)};
  memcpy(entry->key_hash, ((const Leaf *)slab_at(&tree->leaves, leaf))->key_hash, HASH_BYTES);
  *value_of(tree, leaf) = (Value){0};
}

void values_remove(Tree *tree, uint32_t leaf) {
  shortcuts_remove(tree, leaf);
  set_aside(tree, leaf);
  heap_free(&tree->heap, value_of(tree, leaf));
}

static Status store_batch(Tree *tree, Batch *batch) {
  size_t count = batch->count;
  batch->count = 0;
  Target targets[MAX_LOOKUPS];
  shortcuts_follow(batch->lookups, count, targets);
  for (size_t i = 0; i < count; i++) {
    if (targets[i].leaf != NO_LEAF) PREFETCH(value_bytes(value_of(tree, targets[i].leaf)));
  }
  for (size_t i = 0; i < count; i++) {
    Row row;
    if (!row_read(batch->rows[i], batch->rows_end, &row) || row.is_delete) return STATUS_MALFORMED;
    // A later write of the block has deleted the key.
    if (targets[i].leaf == NO_LEAF) continue;
    const uint32_t leaf = (uint32_t)targets[i].leaf;
    Value *value = value_of(tree, leaf);
    lookups_lock(&batch->lookups[i], 1);
    if (!targets[i].has_shortcut) shortcuts_add(tree, leaf);
    set_aside(tree, leaf);
    bool has_room = heap_resize(&tree->heap, value, row.value_bytes);
    memcpy(value_bytes(value), row.key + row.key_bytes, value->length);
    lookups_unlock(&batch->lookups[i], 1);
    if (!has_room) return STATUS_OUT_OF_MEMORY;
  }
  return tree_bytes(tree) <= tree->options.max_bytes ? STATUS_OK : STATUS_OUT_OF_MEMORY;
}

static inline Status add_to_batch(Tree *tree, Batch *batch, const uint8_t *key_hash, const uint8_t *row) {
  uint64_t prefix = prefix_of(key_hash), partition = prefix >> (64 - PARTITION_BITS);
  if (partition < tree->options.first_partition || partition >= tree->options.end_partition) return STATUS_MALFORMED;
  PREFETCH(row), prefetch_past(row, 64);
  batch->lookups[batch->count] = (Lookup){tree, key_hash, prefix, 0};
  batch->rows[batch->count++] = row;
  return batch->count == MAX_LOOKUPS ? store_batch(tree, batch) : STATUS_OK;
}

Status values_write(Tree *tree, const Routed *routed, const uint8_t *rows, size_t length) {
  Batch batch = {.rows_end = rows + length};
  uint32_t end = routed->starts[tree->options.end_partition];
  Status status = end <= routed->count ? STATUS_OK : STATUS_MALFORMED;
  for (size_t i = routed->starts[tree->options.first_partition]; i < end && status == STATUS_OK; i++) {
    uint32_t row = routed->tags[i].row;
    prefetch_past(routed->pairs, (i + MAX_LOOKUPS) * PAIR_BYTES);
    if (row >> 1 >= length) return STATUS_MALFORMED;
    if (!(row & 1)) status = add_to_batch(tree, &batch, routed->pairs + i * PAIR_BYTES, rows + (row >> 1));
  }
  return status == STATUS_OK ? store_batch(tree, &batch) : status;
}

Status values_load(Tree *tree, const uint8_t *pairs, size_t count, const uint8_t *rows, size_t length) {
  Batch batch = {.rows_end = rows + length};
  Status status = STATUS_OK;
  for (size_t i = 0; i < count && status == STATUS_OK; i++) {
    Row row;
    if (!row_read(rows, batch.rows_end, &row)) return STATUS_MALFORMED;
    status = add_to_batch(tree, &batch, pairs + i * PAIR_BYTES, rows);
    rows = row.key + row.key_bytes + row.value_bytes;
  }
  return status == STATUS_OK ? store_batch(tree, &batch) : status;
}

void values_read(Lookup *lookups, size_t count, uint32_t *fields, uint8_t *output, size_t capacity) {
  for (size_t locked; count > 0; lookups += locked, count -= locked) {
    locked = lookups_lock(lookups, count);
    Target targets[MAX_LOOKUPS];
    shortcuts_follow(lookups, locked, targets);
    for (size_t i = 1; i < locked; i++) {
      if (targets[i].leaf != NO_LEAF) PREFETCH(value_bytes(value_of(lookups[i].tree, targets[i].leaf)));
    }
    for (size_t i = 0; i < locked; i++) {
      Value *value = targets[i].leaf != NO_LEAF ? value_of(lookups[i].tree, targets[i].leaf) : NULL;
      *fields++ = value ? value->length + 1 : 0;
      if (!value || value->length > capacity) continue;
      memcpy(output, value_bytes(value), value->length);
      output += value->length, capacity -= value->length;
    }
    lookups_unlock(lookups, locked);
  }
}

Status values_begin_undoable(Tree *tree, size_t write_count) {
  ReplacedLog *log = &tree->replaced_values;
  if (!scratch_reserve(&log->entries, log->end + 1 + write_count, sizeof(Replaced))) return STATUS_OUT_OF_MEMORY;
  ((Replaced *)log->entries.items)[log->end++] = (Replaced){.starts_commit = true};
  log->open_until = log->end + write_count;
  return STATUS_OK;
}

void values_end_undoable(Tree *tree) { tree->replaced_values.open_until = 0; }

void values_undo(Tree *tree) {
  ReplacedLog *log = &tree->replaced_values;
  while (log->end > log->first) {
    Replaced *entry = (Replaced *)log->entries.items + --log->end;
    if (entry->starts_commit) return;
    Lookup lookup = {tree, entry->key_hash, prefix_of(entry->key_hash), 0};
    lookups_lock(&lookup, 1), lookups_run(&lookup, 1);
    Value *value = lookup.slot ? value_of(tree, *child_of(lookup.slot)) : NULL;
    heap_free(&tree->heap, value ? value : &entry->value);
    if (value) *value = entry->value, shortcuts_add(tree, *child_of(lookup.slot));
    lookups_unlock(&lookup, 1);
  }
}

void values_forget(Tree *tree) {
  ReplacedLog *log = &tree->replaced_values;
  Replaced *entries = log->entries.items;
  if (log->first == log->end) return;
  while (++log->first < log->end && !entries[log->first].starts_commit)
    heap_free(&tree->heap, &entries[log->first].value);
  if (log->first < log->end - log->first) return;
  memmove(entries, entries + log->first, (log->end - log->first) * sizeof *entries);
  log->end -= log->first, log->first = log->open_until = 0;
}

void values_destroy(Tree *tree) {
  while (tree->replaced_values.first < tree->replaced_values.end) values_forget(tree);
  for (uint32_t leaf = 0; tree->heap.large_bytes > 0; leaf++) {
    Value *value = value_of(tree, leaf);
    if (!value->page) heap_free(&tree->heap, value);
  }
  heap_destroy(&tree->heap), free(tree->replaced_values.entries.items);
}
