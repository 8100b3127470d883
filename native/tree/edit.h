// Lays sorted writes over a partition: it copies the nodes on their paths, and queues what must be hashed.
#ifndef ALDBARAN_EDIT_H
#define ALDBARAN_EDIT_H

#include "builder.h"

// Returns the partition's new edition, or NULL when out of memory.
Edition *edit_partition(Builder *builder, unsigned partition, const Write *first, const Write *end);

#endif
