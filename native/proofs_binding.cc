// Binds proofs to JavaScript. src/addon/proofs.ts has the types and meanings.
#include "proofs_binding.h"

#include <algorithm>
#include <cstdlib>
#include <map>
#include <mutex>
#include <vector>

extern "C" {
#include "tree/prove.h"
}

namespace {

struct Registry {
  std::mutex mutex;
  std::map<std::pair<double, uint64_t>, std::weak_ptr<const Layer>> layers;
  // The size at which the entries of dropped layers are next removed.
  size_t sweep_at = 0;
};

// Never destroyed, as threads may outlive the process's static objects.
Registry &registry = *new Registry;

// One call's state, and what keeps its trees and layers alive. The first four arguments of the call name them.
class Proving : public Prover {
 public:
  explicit Proving(Call call) {
    output = {}, length = 0, status = STATUS_OK;
    Span<double> tree_ids(call[0]), layer_ids(call[1]);
    top_hashes = Bytes(call[2], 2 * PARTITION_COUNT * HASH_BYTES).data;
    top_versions = Span<double>(call[3], 2 * PARTITION_COUNT).data;
    shards_.resize(tree_ids.size);
    unsigned next = 0;
    for (size_t i = 0; i < tree_ids.size; i++) {
      Shard &shard = shards_[i];
      shard.tree = FindTree(Napi::Number::New(call.Env(), tree_ids.data[i]));
      for (size_t level = 0; level < layer_ids.size; level++) {
        std::pair key(tree_ids.data[i], Integer(call.Env(), layer_ids.data[level], kMaxSafeInteger));
        std::lock_guard<std::mutex> guard(registry.mutex);
        // A layer whose blocks wrote nothing to this tree is not here.
        auto found = registry.layers.find(key);
        if (auto layer = found == registry.layers.end() ? nullptr : found->second.lock())
          shard.layers.push_back(layer.get()), shard.held.push_back(std::move(layer));
      }
      shard.stack = {shard.tree.get(), shard.layers.data(), shard.layers.size()};
      Require(call.Env(), shard.tree->options.first_partition == next, "the trees are not in order");
      std::fill(stacks + next, stacks + shard.tree->options.end_partition, &shard.stack);
      next = shard.tree->options.end_partition;
    }
    Require(call.Env(), next == PARTITION_COUNT, "a tree is missing");
  }

  ~Proving() { std::free(output.items); }

  void CheckStatus(Napi::Env env) const {
    if (status == STATUS_OUT_OF_MEMORY) Fail(env, "OUT_OF_MEMORY", "there is no memory for the proof");
    Require(env, status == STATUS_OK, "the top does not fit the trees");
  }

  Napi::Value Result(Napi::Env env) const {
    CheckStatus(env);
    // A longer array would end a process of Node 20.
    if (length > UINT32_MAX) Fail(env, "LIMIT_EXCEEDED", "a proof holds at most 4 GiB; prove fewer keys at a time");
    Napi::Uint8Array bytes = Napi::Uint8Array::New(env, length);
    if (length > 0) std::memcpy(bytes.Data(), output.items, length);
    return bytes;
  }

 private:
  struct Shard {
    std::shared_ptr<Tree> tree;
    std::vector<std::shared_ptr<const Layer>> held;
    std::vector<const Layer *> layers;
    Stack stack;
  };
  std::vector<Shard> shards_;
};

Napi::Value ProveKeys(Call call) {
  Proving prover(call);
  size_t count = Uint32(call[5], 1 << 16);
  prove_keys(&prover, Bytes(call[4], count * HASH_BYTES).data, count, Span<uint32_t>(call[6], count).data);
  return prover.Result(call.Env());
}

Napi::Value ProvePaths(Call call) {
  Proving prover(call);
  bool is_witness = !call[5].IsUndefined();
  Bytes hashes(call[4]);
  size_t stride = is_witness ? PAIR_BYTES : HASH_BYTES, count = hashes.size / stride;
  const uint8_t *deletes = is_witness ? Bytes(call[5], count).data : nullptr;
  Sorter sorter = {};
  std::unique_ptr<Sorter, decltype(&sorter_destroy)> owner(&sorter, sorter_destroy);
  Write *writes = sorter_begin(&sorter, count);
  if (!writes) Check(call.Env(), STATUS_OUT_OF_MEMORY);
  for (size_t i = 0; i < count; i++) {
    const uint8_t *key_hash = hashes.data + i * stride;
    writes[i] = {prefix_of(key_hash) & TAGGED_MASK, key_hash, deletes && deletes[i] ? 0u : STAMP_PRESENT + 0u, 0};
  }
  prove_paths(&prover, writes, sorter_finish(&sorter, count, 0, PARTITION_COUNT), is_witness);
  return prover.Result(call.Env());
}

Napi::Value ProveRange(Call call) {
  Proving prover(call);
  prove_range(&prover, Bytes(call[4], HASH_BYTES).data, Bytes(call[5], HASH_BYTES).data,
              Integer(call[6], kMaxSafeInteger));
  return prover.Result(call.Env());
}

} // namespace

void ShareLayer(double tree_id, uint64_t layer_id, std::shared_ptr<const Layer> layer) {
  std::lock_guard<std::mutex> guard(registry.mutex);
  registry.layers[{tree_id, layer_id}] = layer;
  if (registry.layers.size() < registry.sweep_at) return;
  for (auto entry = registry.layers.begin(); entry != registry.layers.end();)
    entry = entry->second.expired() ? registry.layers.erase(entry) : std::next(entry);
  registry.sweep_at = 2 * registry.layers.size();
}

void ExportProofs(Napi::Env env, Napi::Object exports) {
  exports.Set("proveKeys", Napi::Function::New(env, ProveKeys));
  exports.Set("provePaths", Napi::Function::New(env, ProvePaths));
  exports.Set("proveRange", Napi::Function::New(env, ProveRange));
}
