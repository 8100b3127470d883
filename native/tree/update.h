// The batch update. Sorted writes go through in groups: one is edited in and hashed while the next is prefetched.
#ifndef ALDBARAN_UPDATE_H
#define ALDBARAN_UPDATE_H

#include "updater.h"

// Edits sorted writes into the tree. Hashing may be left for the next call, or for updater_finish.
Status updater_write(Updater *updater, const Write *writes, size_t count);

// Brings the partitions' roots up to date.
Status updater_finish(Updater *updater);

void updater_destroy(Updater *updater);

#endif
