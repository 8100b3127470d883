#include "update.h"

#include <stdlib.h>

#include "edit.h"
#include "rehash.h"

Status updater_write(Updater *updater, const Write *writes, size_t count) {
  size_t group_count = (count + GROUP_WRITES - 1) / GROUP_WRITES;
  for (; group_count > 0; group_count--) {
    size_t size = count / group_count;
    walk_start(&updater->walk, writes, size);
    Status status = rehash(updater, updater->subtree_bits);
    while (walk_advance(&updater->walk, updater->tree, updater->hasher)) hasher_flush(updater->hasher, 0);
    if (status == STATUS_OK) status = edit_group(updater);
    if (status != STATUS_OK) return status;
    writes += size, count -= size;
  }
  return STATUS_OK;
}

Status updater_finish(Updater *updater) { return rehash(updater, PARTITION_BITS); }

void updater_undo(Updater *updater) {
  const uint8_t *log = updater->undo_log.items;
  for (size_t end = updater->undo_bytes; end > 0;) {
    uintptr_t address;
    memcpy(&address, log + (end -= sizeof address), sizeof address);
    if (address & 1) memcpy((void *)(address - 1), log + (end -= sizeof(Leaf)), sizeof(Leaf));
    else memcpy((void *)address, log + (end -= offsetof(Node, place)), offsetof(Node, place));
  }
  updater->undo_bytes = updater->dirty_leaf_count = updater->wave_count = 0;
  for (unsigned depth = 0; depth < MAX_BUCKET_DEPTH; depth++) updater->stale[depth].count = 0;
}

void updater_destroy(Updater *updater) {
  if (!updater) return;
  sorter_destroy(&updater->sorter);
  free(updater->undo_log.items);
  for (unsigned depth = 0; depth < MAX_BUCKET_DEPTH; depth++) free(updater->stale[depth].positions.items);
  free(updater);
}
