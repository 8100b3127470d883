// Binds lookups and kept values to JavaScript. src/addon/reads.ts has the types and meanings.
#include "reads_binding.h"

#include <algorithm>
#include <mutex>
#include <unordered_map>

extern "C" {
#include "tree/values.h"
}

namespace {

struct Registry {
  std::mutex mutex;
  std::unordered_map<uint64_t, std::weak_ptr<Tree>> trees;
  uint64_t last_id = 0;
};

// Never destroyed, as threads may outlive the process's static objects.
Registry &registry = *new Registry;

// For the tree's own thread.
class BoundValues : public Napi::ObjectWrap<BoundValues> {
 public:
  explicit BoundValues(Call call) : ObjectWrap(call), tree_(FindTree(call[0])) {
    Require(call.Env(), Open(call)->options.keeps_values, "the tree keeps no values");
  }

  void Load(Call call) {
    Bytes pairs(call[0]), rows(call[1]);
    Check(call.Env(), values_load(Open(call).get(), pairs.data, pairs.size / PAIR_BYTES, rows.data, rows.size));
  }

  void BeginUndoable(Call call) { Check(call.Env(), values_begin_undoable(Open(call).get(), Uint32(call[0]))); }
  void EndUndoable(Call call) { values_end_undoable(Open(call).get()); }
  void Undo(Call call) { values_undo(Open(call).get()); }
  void Forget(Call call) { values_forget(Open(call).get()); }

 private:
  std::shared_ptr<Tree> Open(Call call) {
    std::shared_ptr<Tree> tree = tree_.lock();
    if (!tree) Fail(call.Env(), "WORKER_FAILED", "an earlier change to the tree failed");
    return tree;
  }

  std::weak_ptr<Tree> tree_;
};

// For any thread. A request is MAX_LOOKUPS words, the first of which are the keys' lengths, and then the keys.
class BoundReader : public Napi::ObjectWrap<BoundReader> {
 public:
  explicit BoundReader(Call call) : ObjectWrap(call), keeps_values_(Flag(call[2])) {
    InitHasher(&wide_hasher_, call[0], call[1]);
    // For one message, a vector kernel is slower than the portable one, which is the last.
    unsigned last = 0;
    while (kernel_at(last + 1)) last++;
    if (wide_hasher_.sha256) narrow_hasher_ = wide_hasher_;
    else hasher_init(&narrow_hasher_, kernel_at(last), false);
  }

  void Attach(Call call) {
    std::shared_ptr<Tree> tree = FindTree(call[0]);
    Require(call.Env(), tree->options.keeps_values == keeps_values_, "the tree is of another kind");
    for (unsigned p = tree->options.first_partition; p < tree->options.end_partition; p++) trees_[p] = tree;
  }

  void Close(Call) {
    for (std::shared_ptr<Tree> &tree : trees_) tree.reset();
  }

  void Read(Call call) {
    Require(call.Env(), keeps_values_, "the trees keep no values");
    Span<uint32_t> request(call[0], MAX_LOOKUPS);
    Bytes output(call[2]);
    size_t count = Uint32(call[1], MAX_LOOKUPS);
    HashKeys(call.Env(), request, count);
    values_read(lookups_, count, request.data, output.data, output.size);
  }

  // A bare function over memory of its own, as `this`, arguments and a result would each cost a tenth of the read.
  // It keeps the reader alive.
  Napi::Value Getter(Call call) {
    Require(call.Env(), keeps_values_, "the trees keep no values");
    if (window_.IsEmpty()) {
      Napi::ArrayBuffer window = Napi::ArrayBuffer::New(call.Env(), sizeof(Window));
      window_data_ = static_cast<Window *>(window.Data()), window_ = Napi::Persistent(window);
    }
    napi_value function;
    NAPI_THROW_IF_FAILED(call.Env(), napi_create_function(call.Env(), "get", 3, Get, this, &function));
    Napi::Function getter(call.Env(), function);
    getter.DefineProperty(Napi::PropertyDescriptor::Value("reader", Value()));
    getter.DefineProperty(Napi::PropertyDescriptor::Value("window", window_.Value()));
    return getter;
  }

  Napi::Value Find(Call call) {
    HashKeys(call.Env(), Span<uint32_t>(call[0], MAX_LOOKUPS), 1);
    double *fields = call.Length() > 1 ? Span<double>(call[1], 4).data : nullptr;
    const Lookup &lookup = lookups_[0];
    lookups_lock(lookups_, 1), lookups_run(lookups_, 1);
    if (fields && lookup.slot) Describe(lookup, fields);
    lookups_unlock(lookups_, 1);
    return Napi::Boolean::New(call.Env(), lookup.slot != 0);
  }

  Napi::Value Matches(Call call) {
    Bytes bytes(call[0]);
    uint32_t start = Uint32(call[1], bytes.size), length = Uint32(call[2], bytes.size - start);
    uint8_t hash[HASH_BYTES];
    Message message = {bytes.data + start, hash, length};
    hasher_digest(&narrow_hasher_, &message, 1, bytes.data + bytes.size);
    return Napi::Boolean::New(call.Env(), std::memcmp(hash, value_hash_, HASH_BYTES) == 0);
  }

 private:
  struct Window {
    uint32_t length;
    uint8_t bytes[1 << 16];
  };

  static napi_value Get(napi_env env, napi_callback_info call) {
    void *data;
    if (napi_get_cb_info(env, call, nullptr, nullptr, nullptr, &data) != napi_ok) return nullptr;
    BoundReader *reader = static_cast<BoundReader *>(data);
    auto &[length, bytes] = *reader->window_data_;
    Message key = {bytes, reader->key_hashes_[0], std::min<uint32_t>(length, sizeof bytes)};
    reader->AimLookups(&key, 1, bytes + sizeof bytes);
    values_read(reader->lookups_, 1, &length, bytes, sizeof bytes);
    return nullptr;
  }

  void HashKeys(Napi::Env env, Span<uint32_t> request, size_t count) {
    const uint8_t *next = reinterpret_cast<const uint8_t *>(request.data + MAX_LOOKUPS);
    const uint8_t *end = reinterpret_cast<const uint8_t *>(request.data + request.size);
    Message messages[MAX_LOOKUPS];
    for (size_t i = 0; i < count; next += messages[i++].length) {
      messages[i] = {next, key_hashes_[i], request.data[i]};
      Require(env, messages[i].length <= static_cast<size_t>(end - next), "the keys are cut short");
    }
    if (count > 0) AimLookups(messages, count, end);
  }

  void AimLookups(const Message *keys, size_t count, const uint8_t *readable_end) {
    hasher_digest(count > 2 ? &wide_hasher_ : &narrow_hasher_, keys, count, readable_end);
    for (size_t i = 0; i < count; i++) {
      uint64_t prefix = prefix_of(key_hashes_[i]);
      lookups_[i] = {trees_[prefix >> (64 - PARTITION_BITS)].get(), key_hashes_[i], prefix, 0};
    }
  }

  void Describe(const Lookup &lookup, double *fields) {
    const Tree *tree = lookup.tree;
    uint64_t stamp = load_word(stamp_of(lookup.slot)), place = notes_rows(tree) ? *place_of(lookup.slot) : 0;
    std::memcpy(value_hash_, leaf_in(tree, lookup.slot)->value_hash, HASH_BYTES);
    fields[0] = static_cast<double>(lookup.prefix >> (64 - PARTITION_BITS));
    fields[1] = static_cast<double>(stamp >> SALT_DEPTH_BITS);
    fields[2] = static_cast<double>(stamp & STAMP_UNSAVED ? 0 : place >> 32);
    fields[3] = static_cast<double>(notes_rows(tree) ? leaf_row_offset(tree, lookup.slot) : 0);
  }

  alignas(64) Hasher wide_hasher_;
  alignas(64) Hasher narrow_hasher_;
  bool keeps_values_;
  Napi::Reference<Napi::ArrayBuffer> window_;
  Window *window_data_ = nullptr;
  std::shared_ptr<Tree> trees_[PARTITION_COUNT];
  Lookup lookups_[MAX_LOOKUPS];
  uint8_t key_hashes_[MAX_LOOKUPS][HASH_BYTES];
  // That of the leaf last found.
  uint8_t value_hash_[HASH_BYTES] = {};
};

} // namespace

std::shared_ptr<Tree> FindTree(Napi::Value id) {
  uint64_t number = Integer(id, kMaxSafeInteger);
  std::shared_ptr<Tree> tree;
  {
    std::lock_guard<std::mutex> guard(registry.mutex);
    if (auto found = registry.trees.find(number); found != registry.trees.end()) tree = found->second.lock();
  }
  if (!tree) Fail(id.Env(), "WORKER_FAILED", "a shard's tree is gone");
  return tree;
}

std::shared_ptr<Tree> ShareTree(Tree *tree, double *id) {
  std::shared_ptr<Tree> shared(tree, tree_destroy);
  std::lock_guard<std::mutex> guard(registry.mutex);
  for (auto entry = registry.trees.begin(); entry != registry.trees.end();)
    entry = entry->second.expired() ? registry.trees.erase(entry) : std::next(entry);
  registry.trees[++registry.last_id] = shared;
  *id = static_cast<double>(registry.last_id);
  return shared;
}

void ExportReads(Napi::Env env, Napi::Object exports) {
  exports.Set("maxLookups", static_cast<double>(MAX_LOOKUPS));
  exports.Set("Values",
              BoundValues::DefineClass(env, "Values",
                                       {
                                           BoundValues::InstanceMethod("load", &BoundValues::Load),
                                           BoundValues::InstanceMethod("beginUndoable", &BoundValues::BeginUndoable),
                                           BoundValues::InstanceMethod("endUndoable", &BoundValues::EndUndoable),
                                           BoundValues::InstanceMethod("undo", &BoundValues::Undo),
                                           BoundValues::InstanceMethod("forget", &BoundValues::Forget),
                                       }));
  exports.Set("Reader", BoundReader::DefineClass(env, "Reader",
                                                 {
                                                     BoundReader::InstanceMethod("attach", &BoundReader::Attach),
                                                     BoundReader::InstanceMethod("close", &BoundReader::Close),
                                                     BoundReader::InstanceMethod("read", &BoundReader::Read),
                                                     BoundReader::InstanceMethod("getter", &BoundReader::Getter),
                                                     BoundReader::InstanceMethod("find", &BoundReader::Find),
                                                     BoundReader::InstanceMethod("matches", &BoundReader::Matches),
                                                 }));
}
