// Lays sorted writes over a partition: it copies the nodes on their paths, and queues what must be hashed.
#ifndef ALDBARAN_EDIT_H
#define ALDBARAN_EDIT_H

#include "builder.h"

// The edition is still its parent's twin.
void edit_partition(Builder *builder, Edition *edition, unsigned partition, const Write *first, const Write *end);

#endif
