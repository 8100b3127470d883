// Layers by number, so that the thread that builds proofs can share them with the shard that made them.
#ifndef ALDBARAN_PROOFS_BINDING_H
#define ALDBARAN_PROOFS_BINDING_H

#include "reads_binding.h"

extern "C" {
#include "tree/layer.h"
}

// For as long as the layer has a holder, the two ids name it in every thread.
void ShareLayer(double tree_id, uint64_t layer_id, std::shared_ptr<const Layer> layer);

void ExportProofs(Napi::Env env, Napi::Object exports);

#endif
