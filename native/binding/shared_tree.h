// A tree as threads share it. They name it and its states by numbers, so no pointer passes through JavaScript, and
// whoever has looked one up keeps its shell alive, whatever the others do.
#ifndef ALDBARAN_SHARED_TREE_H
#define ALDBARAN_SHARED_TREE_H

#include <memory>
#include <mutex>
#include <unordered_map>

#include "arguments.h"

extern "C" {
#include "../tree/state.h"
}

struct SharedState : State {
  uint64_t id;
  std::shared_ptr<SharedState> held_heir;
};

// A name for a state. One that is lent to a worker can be taken back while the state lives on.
struct StateName {
  std::shared_ptr<SharedState> state;
  uint64_t is_forgotten = 0;
};

struct SharedTree : Tree {
  // Null if there is none.
  static std::shared_ptr<SharedTree> Find(Napi::Value id);
  std::shared_ptr<StateName> FindName(Napi::Value id);

  std::mutex mutex;
  std::unordered_map<uint64_t, std::shared_ptr<StateName>> names;
  // Calls that use blocks without being counted as lookups.
  uint64_t users = 0, is_closing = 0;
};

// Keeps the tree from being closed during a call.
class Use {
 public:
  Use(Napi::Env env, SharedTree *tree) : tree_(tree) {
    add_word(&tree->users, 1);
    if (add_word(&tree->is_closing, 0) == 0) return;
    add_word(&tree->users, -1);
    Fail(env, "CLOSED", "the store is closed");
  }
  Use(const Use &) = delete;
  ~Use() { add_word(&tree_->users, -1); }

 private:
  SharedTree *tree_;
};

void ExportTree(Napi::Env env, Napi::Object exports);
void ExportBuilder(Napi::Env env, Napi::Object exports);
void ExportReader(Napi::Env env, Napi::Object exports);

#endif
