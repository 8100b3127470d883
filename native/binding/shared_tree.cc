// The tree's owner. src/addon/tree.ts has the types and meanings.
#include "shared_tree.h"

#include <vector>

namespace {

struct Registry {
  std::mutex mutex;
  std::unordered_map<uint64_t, std::shared_ptr<SharedTree>> trees;
  uint64_t last_id = 0;
};

// Never destroyed, as threads may outlive the process's static objects.
Registry &registry = *new Registry;

using Guard = std::lock_guard<std::mutex>;

// No make_shared here, as it would need a newer libstdc++ than Node 20 does.
class BoundTree : public Napi::ObjectWrap<BoundTree> {
 public:
  explicit BoundTree(Call call) : ObjectWrap(call), tree_(new SharedTree) {
    tree_init(tree_.get(), Flag(call[0]), Flag(call[1]), WantedPages(call[2]), Flag(call[3]),
              Integer(call[4], kMaxSafeInteger));
    Guard guard(registry.mutex);
    registry.trees[id_ = ++registry.last_id] = tree_;
  }

  ~BoundTree() { Free(); }

  Napi::Value Id(Call call) { return Number(call, static_cast<double>(id_)); }

  Napi::Value LiveBytes(Call call) {
    return Number(call, static_cast<double>(static_cast<int64_t>(load_word(&tree_->slabs.live_bytes))));
  }

  void SetViewBytes(Call call) { store_word(&tree_->view_bytes, Integer(call[0], kMaxSafeInteger)); }

  void AddState(Call call) {
    std::shared_ptr<SharedState> state(new SharedState());
    if (!Flag(call[1])) state_init(state.get());
    state->id = Integer(call[0], kMaxSafeInteger);
    Name(call, std::move(state));
  }

  void Lend(Call call) { Name(call, Known(call, 1)->state); }

  void Forget(Call call) {
    std::shared_ptr<StateName> name = tree_->FindName(call[0]);
    if (name) store_word(&name->is_forgotten, 1);
    Guard guard(tree_->mutex);
    tree_->names.erase(Integer(call[0], kMaxSafeInteger));
  }

  void SetHeir(Call call) {
    SharedState *state = Known(call, 0)->state.get();
    std::shared_ptr<SharedState> heir = call[1].IsUndefined() ? nullptr : Known(call, 1)->state;
    Require(call.Env(), !heir || heir->id > state->id, "an heir is younger than its state");
    state->held_heir = std::move(heir);
    state->heir = state->held_heir.get();
  }

  void Close(Call) { Free(); }

 private:
  std::shared_ptr<StateName> Known(Call call, size_t argument) {
    std::shared_ptr<StateName> name = tree_->FindName(call[argument]);
    Require(call.Env(), name != nullptr, "there is no such state");
    return name;
  }

  void Name(Call call, std::shared_ptr<SharedState> state) {
    Use use(call.Env(), tree_.get());
    std::shared_ptr<StateName> name(new StateName{std::move(state)});
    Guard guard(tree_->mutex);
    Require(call.Env(), tree_->names.emplace(Integer(call[0], kMaxSafeInteger), name).second, "the name is taken");
  }

  void Free() {
    if (add_word(&tree_->is_closing, 1) > 1) return;
    while (add_word(&tree_->users, 0) > 0) pause_thread();
    decltype(tree_->names) names;
    {
      Guard guard(registry.mutex), tree_guard(tree_->mutex);
      registry.trees.erase(id_), names.swap(tree_->names);
    }
    std::vector<State *> states;
    for (auto &[id, name] : names) {
      store_word(&name->is_forgotten, 1), states.push_back(name->state.get());
      name->state->heir = nullptr, name->state->held_heir.reset();
    }
    tree_close(tree_.get(), states.data(), states.size());
  }

  std::shared_ptr<SharedTree> tree_;
  uint64_t id_ = 0;
};

} // namespace

std::shared_ptr<SharedTree> SharedTree::Find(Napi::Value id) {
  const uint64_t number = Integer(id, kMaxSafeInteger);
  Guard guard(registry.mutex);
  auto found = registry.trees.find(number);
  return found == registry.trees.end() ? nullptr : found->second;
}

std::shared_ptr<StateName> SharedTree::FindName(Napi::Value id) {
  const uint64_t number = Integer(id, kMaxSafeInteger);
  Guard guard(mutex);
  auto found = names.find(number);
  return found == names.end() ? nullptr : found->second;
}

void ExportTree(Napi::Env env, Napi::Object exports) {
  exports.Set("Tree", BoundTree::DefineClass(env, "Tree",
                                             {
                                                 BoundTree::InstanceMethod("id", &BoundTree::Id),
                                                 BoundTree::InstanceMethod("liveBytes", &BoundTree::LiveBytes),
                                                 BoundTree::InstanceMethod("setViewBytes", &BoundTree::SetViewBytes),
                                                 BoundTree::InstanceMethod("addState", &BoundTree::AddState),
                                                 BoundTree::InstanceMethod("lend", &BoundTree::Lend),
                                                 BoundTree::InstanceMethod("forget", &BoundTree::Forget),
                                                 BoundTree::InstanceMethod("setHeir", &BoundTree::SetHeir),
                                                 BoundTree::InstanceMethod("close", &BoundTree::Close),
                                             }));
}
