// Hashes what an edit has left stale.
#ifndef ALDBARAN_REHASH_H
#define ALDBARAN_REHASH_H

#include "updater.h"

// Finds the dirty slots in the buckets, for the next rehash.
void list_dirty(Updater *updater, const Slot *buckets, size_t count);

// Hashes the edited group's buckets, then the stale placed levels from the deepest up to `top_depth`.
Status rehash(Updater *updater, unsigned top_depth);

// Takes what is left of the next group's walk, with no hashing to hide it behind.
void finish_walk(Updater *updater);

#endif
