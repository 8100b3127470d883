// Trees by number, so that the thread that reads a tree can share it with the thread that writes it.
#ifndef ALDBARAN_READS_BINDING_H
#define ALDBARAN_READS_BINDING_H

#include <memory>

#include "arguments.h"

extern "C" {
#include "tree/tree.h"
}

// Takes the tree over. It is destroyed with its last holder, and until then `id` names it in every thread.
std::shared_ptr<Tree> ShareTree(Tree *tree, double *id);

std::shared_ptr<Tree> FindTree(Napi::Value id);

void ExportReads(Napi::Env env, Napi::Object exports);

#endif
