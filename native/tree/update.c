#include "update.h"

#include <stdlib.h>

#include "edit.h"
#include "lookup.h"
#include "rehash.h"

// Edits the walk's writes in, with their partitions locked.
static Status edit_locked(Updater *updater) {
  const Walk *walk = edited_walk(updater);
  Lock *locks[GROUP_WRITES + 1] = {NULL};
  size_t count = 0;
  for (size_t i = 0; i < walk->count; i++) {
    Lock *lock = lock_of(updater->tree, walk->writes[i].prefix);
    count += locks[count] != lock;
    locks[count] = lock;
  }
  for (size_t i = 1; i <= count; i++) lock_take(locks[i]);
  Status status = edit_group(updater);
  for (size_t i = 1; i <= count; i++) lock_release(locks[i]);
  return status;
}

Status updater_write(Updater *updater, const Write *writes, size_t count) {
  size_t group_count = (count + GROUP_WRITES - 1) / GROUP_WRITES;
  for (; group_count > 0; group_count--) {
    size_t size = count / group_count;
    walk_start(next_walk(updater), updater->tree, writes, size);
    Status status = rehash(updater, updater->subtree_bits);
    finish_walk(updater);
    updater->edited ^= 1;
    if (status == STATUS_OK) status = edit_locked(updater);
    if (status != STATUS_OK) return status;
    writes += size, count -= size;
  }
  return STATUS_OK;
}

Status updater_finish(Updater *updater) { return rehash(updater, PARTITION_BITS); }

void updater_destroy(Updater *updater) {
  if (!updater) return;
  sorter_destroy(&updater->sorter);
  free(updater->ancestors.items);
  for (unsigned depth = 0; depth < MAX_BUCKET_DEPTH; depth++) free(updater->stale[depth].positions.items);
  free(updater);
}
