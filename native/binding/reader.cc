// Lookups and proofs in a tree's states, on any thread. src/addon/tree.ts has the types and meanings.
#include <cstdlib>

#include "shared_tree.h"

extern "C" {
#include "../tree/lookup.h"
#include "../tree/prove.h"
}

namespace {

class BoundReader : public Napi::ObjectWrap<BoundReader> {
 public:
  explicit BoundReader(Call call) : ObjectWrap(call), tree_(SharedTree::Find(call[0])) {
    if (!tree_) Fail(call.Env(), "CLOSED", "the store is closed");
    InitHasher(&wide_hasher_, call[1], call[2]);
    // For one message, a vector kernel is slower than the portable one, which is the last.
    unsigned last = 0;
    while (kernel_at(last + 1)) last++;
    hasher_init(&narrow_hasher_, Flag(call[2]) ? kernel_at(Uint32(call[1])) : kernel_at(last), Flag(call[2]));
  }

  void Select(Call call) { name_ = tree_->FindName(call[0]), follows_heirs_ = Flag(call[1]); }
  Napi::Value IsKnown(Call call) { return Boolean(call, name_ && !load_word(&name_->is_forgotten)); }

  // A bare function over memory of its own, as `this`, arguments and a result would each cost a tenth of the read.
  // It keeps the reader alive.
  Napi::Value Getter(Call call) {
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

  Napi::Value ReadMany(Call call) {
    const size_t count = Uint32(call[2]);
    Bytes keys(call[0]), output(call[4]);
    const uint32_t *ends = Span<uint32_t>(call[1], count).data;
    uint32_t *lengths = Span<uint32_t>(call[3], count).data;
    auto key_at = [&](size_t i) {
      const uint32_t start = i > 0 ? ends[i - 1] : 0, end = ends[i];
      Require(call.Env(), start <= end && end <= keys.size, "a key lies outside the bytes");
      return Message{keys.data + start, nullptr, end - start};
    };
    return Boolean(call, Find(count, keys.data + keys.size, key_at, [&](size_t i, const Leaf *leaf) {
                     lengths[i] = CopyValue(leaf, output.data, output.size);
                     const size_t copied = lengths[i] - 1 <= output.size && leaf ? lengths[i] - 1 : 0;
                     output.data += copied, output.size -= copied;
                   }));
  }

  Napi::Value ReadPacked(Call call) {
    const uint32_t key_bytes = Uint32(call[1], 1 << 16), value_bytes = Uint32(call[3], 1 << 26);
    Bytes present(call[4]), keys(call[0], uint64_t{present.size} * key_bytes);
    uint8_t *values = Bytes(call[2], uint64_t{present.size} * value_bytes).data;
    auto key_at = [&](size_t i) { return Message{keys.data + i * key_bytes, nullptr, key_bytes}; };
    return Boolean(call, Find(present.size, keys.data + keys.size, key_at, [&](size_t i, const Leaf *leaf) {
                     const uint32_t length = CopyValue(leaf, values + i * value_bytes, value_bytes);
                     present.data[i] = (length > 0) + (length > 0 && length != value_bytes + 1);
                   }));
  }

  Napi::Value Matches(Call call) {
    Bytes bytes(call[0]);
    uint32_t start = Uint32(call[1], bytes.size), length = Uint32(call[2], bytes.size - start);
    uint8_t hash[HASH_BYTES];
    Message message = {bytes.data + start, hash, length};
    hasher_digest(&narrow_hasher_, &message, 1, bytes.data + bytes.size);
    return Boolean(call, std::memcmp(hash, value_hash_, HASH_BYTES) == 0);
  }

  Napi::Value ProveKeys(Call call) {
    const size_t count = Uint32(call[3], 1 << 16);
    return Prove(call, [&](Prover *prover) {
      prove_keys(prover, Bytes(call[2], count * HASH_BYTES).data, count, Span<uint32_t>(call[4], count).data);
    });
  }

  Napi::Value ProvePaths(Call call) {
    const bool is_witness = !call[3].IsUndefined();
    Bytes hashes(call[2]);
    const size_t stride = is_witness ? PAIR_BYTES : HASH_BYTES, count = hashes.size / stride;
    const uint8_t *deletes = is_witness ? Bytes(call[3], count).data : nullptr;
    Sorter sorter = {};
    std::unique_ptr<Sorter, decltype(&sorter_destroy)> owner(&sorter, sorter_destroy);
    Write *writes = sorter_begin(&sorter, count);
    if (!writes) Check(call.Env(), STATUS_OUT_OF_MEMORY);
    for (size_t i = 0; i < count; i++) {
      const uint8_t *key_hash = hashes.data + i * stride;
      writes[i] = {prefix_of(key_hash) & TAGGED_MASK, key_hash, 0, deletes && deletes[i], 0};
    }
    const size_t kept = sorter_finish(&sorter, count, 0, PARTITION_COUNT);
    return Prove(call, [&](Prover *prover) { prove_paths(prover, writes, kept, is_witness); });
  }

  Napi::Value ProveRange(Call call) {
    return Prove(call, [&](Prover *prover) {
      prove_range(prover, Bytes(call[2], HASH_BYTES).data, Bytes(call[3], HASH_BYTES).data,
                  Integer(call[4], kMaxSafeInteger));
    });
  }

 private:
  struct Window {
    double partition, version, sequence, row;
    uint32_t length;
    uint8_t bytes[1 << 16];
  };

  static napi_value Get(napi_env env, napi_callback_info call) {
    void *data;
    if (napi_get_cb_info(env, call, nullptr, nullptr, nullptr, &data) != napi_ok) return nullptr;
    BoundReader *reader = static_cast<BoundReader *>(data);
    Window *window = reader->window_data_;
    const Message key = {window->bytes, nullptr, static_cast<uint32_t>(smaller(window->length, sizeof window->bytes))};
    const bool is_read = reader->Find(
        1, window->bytes + sizeof window->bytes, [&](size_t) { return key; },
        [&](size_t, const Leaf *leaf) {
          window->length = reader->CopyValue(leaf, window->bytes, sizeof window->bytes);
          if (leaf && reader->tree_->layout.keeps_history && !reader->tree_->layout.keeps_values)
            reader->Describe(leaf);
        });
    if (!is_read) window->length = UINT32_MAX;
    return nullptr;
  }

  // Hands each key's leaf, or null, to `take`. False if the state has ended.
  template <typename KeyAt, typename Take>
  bool Find(size_t count, const uint8_t *readable_end, KeyAt key_at, Take take) {
    for (size_t first = 0; first < count && name_; first += MAX_LOOKUPS) {
      const size_t size = static_cast<size_t>(smaller(count - first, MAX_LOOKUPS));
      Message keys[MAX_LOOKUPS];
      Lookup lookups[MAX_LOOKUPS];
      for (size_t i = 0; i < size; i++)
        keys[i] = key_at(first + i), lookups[i].key_hash = keys[i].output = key_hashes_[i];
      hasher_digest(size > 2 ? &wide_hasher_ : &narrow_hasher_, keys, size, readable_end);
      const bool is_found = lookups_begin(tree_.get(), name_->state.get(), follows_heirs_, lookups, size);
      for (size_t i = 0; is_found && size > 1 && load_word(&tree_->has_blobs) && i < size; i++)
        if (lookups[i].leaf) PREFETCH(value_bytes(value_of(&tree_->layout, lookups[i].leaf)));
      for (size_t i = 0; is_found && i < size; i++) take(first + i, lookups[i].leaf);
      lookups_end(lookups, size);
      if (!is_found) return false;
    }
    return name_ && !load_word(&name_->is_forgotten);
  }

  // Returns 0 for no leaf, or else the value's length plus one. The value is copied if it fits.
  uint32_t CopyValue(const Leaf *leaf, uint8_t *target, size_t room) const {
    if (!leaf || !tree_->layout.keeps_values) return leaf != nullptr;
    const ::Value *value = value_of(&tree_->layout, leaf);
    if (value->length == MAX_INLINE_BYTES && room >= MAX_INLINE_BYTES)
      std::memcpy(target, value->bytes, MAX_INLINE_BYTES);
    else if (value->length <= room) std::memcpy(target, value_bytes(value), static_cast<size_t>(value->length));
    return static_cast<uint32_t>(value->length + 1);
  }

  void Describe(const Leaf *leaf) {
    const uint64_t place = load_word(&leaf->place);
    std::memcpy(value_hash_, leaf->pair + HASH_BYTES, HASH_BYTES);
    window_data_->partition = partition_of(leaf->pair);
    window_data_->version = static_cast<double>(leaf->stamp >> SALT_DEPTH_BITS);
    window_data_->sequence = static_cast<double>(is_unsaved(place) ? 0 : place >> 32);
    window_data_->row = static_cast<double>(load_word(&leaf->row));
  }

  // The first two arguments are the top's arrays.
  template <typename Writer>
  Napi::Value Prove(Call call, Writer write) {
    Napi::Env env = call.Env();
    Use use(env, tree_.get());
    if (!name_) Check(env, STATUS_GONE);
    Prover prover = {&tree_->layout,
                     name_->state.get(),
                     Bytes(call[0], 2 * PARTITION_COUNT * HASH_BYTES).data,
                     Span<double>(call[1], 2 * PARTITION_COUNT).data,
                     &narrow_hasher_,
                     {},
                     0,
                     STATUS_OK};
    std::unique_ptr<Prover, void (*)(Prover *)> owner(&prover, [](Prover *ended) { std::free(ended->output.items); });
    write(&prover);
    if (prover.status == STATUS_OUT_OF_MEMORY) Fail(env, "OUT_OF_MEMORY", "there is no memory for the proof");
    Require(env, prover.status == STATUS_OK, "the top does not fit the state");
    // A longer array would end a process of Node 20.
    if (prover.length > UINT32_MAX)
      Fail(env, "LIMIT_EXCEEDED", "a proof holds at most 4 GiB; prove fewer keys at a time");
    Napi::Uint8Array bytes = Napi::Uint8Array::New(env, prover.length);
    if (prover.length > 0) std::memcpy(bytes.Data(), prover.output.items, prover.length);
    return bytes;
  }

  alignas(64) Hasher wide_hasher_;
  alignas(64) Hasher narrow_hasher_;
  std::shared_ptr<SharedTree> tree_;
  std::shared_ptr<StateName> name_;
  bool follows_heirs_ = false;
  Napi::Reference<Napi::ArrayBuffer> window_;
  Window *window_data_ = nullptr;
  uint8_t key_hashes_[MAX_LOOKUPS][HASH_BYTES];
  // That of the leaf last described.
  uint8_t value_hash_[HASH_BYTES] = {};
};

} // namespace

void ExportReader(Napi::Env env, Napi::Object exports) {
  using Bound = BoundReader;
  exports.Set("Reader", Bound::DefineClass(env, "Reader",
                                           {
                                               Bound::InstanceMethod("select", &Bound::Select),
                                               Bound::InstanceMethod("isKnown", &Bound::IsKnown),
                                               Bound::InstanceMethod("getter", &Bound::Getter),
                                               Bound::InstanceMethod("readMany", &Bound::ReadMany),
                                               Bound::InstanceMethod("readPacked", &Bound::ReadPacked),
                                               Bound::InstanceMethod("matches", &Bound::Matches),
                                               Bound::InstanceMethod("proveKeys", &Bound::ProveKeys),
                                               Bound::InstanceMethod("provePaths", &Bound::ProvePaths),
                                               Bound::InstanceMethod("proveRange", &Bound::ProveRange),
                                           }));
}
