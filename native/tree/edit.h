// Changes the tree's shape.
#ifndef ALDBARAN_EDIT_H
#define ALDBARAN_EDIT_H

#include "updater.h"

// Edits in the writes of the finished walk.
Status edit_group(Updater *updater);

#endif
