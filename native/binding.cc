// Binds the C core to JavaScript. src/addon/addon.ts has the types and meanings.
#include <cerrno>
#include <cstdlib>
#include <memory>
#include <unordered_map>
#include <vector>
#ifdef __linux__
#include <fcntl.h>
#include <sys/file.h>
#endif

#include "chunk_table.h"
#include "proofs_binding.h"

extern "C" {
#include "cpu.h"
#include "hash/crc32.h"
#include "tree/block.h"
#include "tree/save.h"
#include "tree/values.h"
}

namespace {

Napi::Value Number(Call call, double value) { return Napi::Number::New(call.Env(), value); }

RootList ReadRootList(Call call, size_t first) {
  return {Span<uint16_t>(call[first], PARTITION_COUNT).data, Bytes(call[first + 1], PARTITION_COUNT * HASH_BYTES).data,
          Span<double>(call[first + 2], PARTITION_COUNT).data, 0};
}

LeafList ReadLeafList(Napi::Value pairs, Napi::Value versions) {
  Span<double> list(versions);
  return {Bytes(pairs, uint64_t{list.size} * PAIR_BYTES).data, list.data, list.size, list.size, nullptr};
}

Pages ReadPages(Napi::Value bytes, Napi::Value payload_bytes, Napi::Value page_bytes) {
  Bytes target(bytes);
  uint32_t page = Uint32(page_bytes, 1 << 16), payload = Uint32(payload_bytes, page);
  Require(bytes.Env(), payload > 0, "a page needs a payload");
  return {target.data, target.size, payload, page};
}

PageKind WantedPages(Napi::Value huge_pages) {
  return huge_pages.IsString() ? PAGES_RESERVED : Flag(huge_pages) ? PAGES_TRANSPARENT : PAGES_ORDINARY;
}

class BoundHasher : public Napi::ObjectWrap<BoundHasher> {
 public:
  explicit BoundHasher(Call call) : ObjectWrap(call) { InitHasher(&hasher_, call[0], call[1]); }
  ~BoundHasher() { std::free(scratch_.items); }

  Napi::Value KernelName(Call call) { return Napi::String::New(call.Env(), hasher_.kernel_name); }

  void HashNodes(Call call) {
    uint64_t count = Uint32(call[0]);
    Bytes pairs(call[1], count * PAIR_BYTES), output(call[4], count * HASH_BYTES);
    Span<double> versions(call[2], count);
    Span<uint16_t> depths(call[3], count);
    for (size_t i = 0; i < count; i++) {
      uint64_t salt = Integer(call.Env(), versions.data[i], kMaxVersion) << SALT_DEPTH_BITS | depths.data[i];
      unsigned lane = i % LANE_COUNT;
      hasher_set_lane(&hasher_, lane, pairs.data + i * PAIR_BYTES, salt, output.data + i * HASH_BYTES);
      if (lane + 1 == LANE_COUNT || i + 1 == count) hasher_flush(&hasher_, lane + 1);
    }
  }

  void Digest(Call call) {
    Bytes data(call[0]);
    Require(call.Env(), data.size <= UINT32_MAX, "the data is too long");
    Message message = {data.data, Bytes(call[1], HASH_BYTES).data, static_cast<uint32_t>(data.size)};
    hasher_digest(&hasher_, &message, 1, data.data + data.size);
  }

  void DigestMany(Call call) {
    uint64_t count = Uint32(call[0]);
    Bytes bytes(call[1]), output(call[3], count * HASH_BYTES);
    const uint32_t *bounds = Span<uint32_t>(call[2], 2 * count).data;
    Message messages[256];
    for (size_t i = 0, queued = 0; i < count; i++) {
      uint32_t start = bounds[2 * i], length = bounds[2 * i + 1];
      Require(call.Env(), uint64_t{start} + length <= bytes.size, "a message lies outside the bytes");
      messages[queued++] = {bytes.data + start, output.data + i * HASH_BYTES, length};
      if (queued == 256 || i + 1 == count)
        hasher_digest(&hasher_, messages, queued, bytes.data + bytes.size), queued = 0;
    }
  }

  Napi::Value HashLinked(Call call) {
    uint64_t count = Uint32(call[0]);
    Bytes hashes(call[2]);
    const uint64_t slots = hashes.size / HASH_BYTES;
    const uint32_t *list = Span<uint32_t>(call[1], count).data, *links = Span<uint32_t>(call[3], slots).data;
    const double *versions = Span<double>(call[4], slots).data;
    const uint16_t *depths = Span<uint16_t>(call[5], slots).data;
    const bool is_check = Flag(call[6]);
    uint32_t nodes[LANE_COUNT];
    uint8_t results[LANE_COUNT][HASH_BYTES];
    for (size_t i = 0; i < count; i++) {
      unsigned lane = i % LANE_COUNT;
      uint64_t node = nodes[lane] = list[i], link = node < slots ? links[node] : slots;
      Require(call.Env(), link + 1 < slots, "a node lies outside the hashes");
      uint64_t salt = Integer(call.Env(), versions[node], kMaxVersion) << SALT_DEPTH_BITS | depths[node];
      hasher_set_lane(&hasher_, lane, hashes.data + link * HASH_BYTES, salt,
                      is_check ? results[lane] : hashes.data + node * HASH_BYTES);
      if (lane + 1 < LANE_COUNT && i + 1 < count) continue;
      hasher_flush(&hasher_, lane + 1);
      for (unsigned done = 0; is_check && done <= lane; done++) {
        if (std::memcmp(results[done], hashes.data + uint64_t{nodes[done]} * HASH_BYTES, HASH_BYTES))
          return Number(call, nodes[done]);
      }
    }
    return Number(call, -1);
  }

  Napi::Value Route(Call call) {
    uint32_t length = Uint32(call[1]);
    Routed routed = ReadRouted(call[3], call[4], call[5], Uint32(call[2]));
    uint64_t before = hasher_.hash_count;
    Check(call.Env(), rows_route(&hasher_, &scratch_, Bytes(call[0], length).data, length, &routed));
    return Number(call, static_cast<double>(hasher_.hash_count - before));
  }

 private:
  // Whole cache lines, as the kernels load vectors from it.
  alignas(64) Hasher hasher_;
  Scratch scratch_ = {};
};

struct OwnedLayer : Layer {
  OwnedLayer() : Layer() {}
  ~OwnedLayer() { std::free(forks.items); }
};

class BoundTree : public Napi::ObjectWrap<BoundTree> {
 public:
  explicit BoundTree(Call call) : ObjectWrap(call) {
    InitHasher(&hasher_, call[0], call[1]);
    TreeOptions options = {Uint32(call[2], PARTITION_COUNT),
                           Uint32(call[3], PARTITION_COUNT),
                           Flag(call[4]),
                           WantedPages(call[5]),
                           Flag(call[6]),
                           Integer(call[7], kMaxSafeInteger),
                           Flag(call[8])};
    Require(call.Env(), options.first_partition < options.end_partition, "a tree needs a partition");
    tree_ = ShareTree(tree_create(&options), &id_);
    updater_.reset(static_cast<Updater *>(std::calloc(1, sizeof(Updater))));
    if (!tree_ || !updater_) Check(call.Env(), STATUS_OUT_OF_MEMORY);
    updater_->tree = tree_.get(), updater_->hasher = &hasher_;
  }

  void Attach(Call call) { chunks_.Attach(call); }
  void Detach(Call call) { chunks_.Detach(call); }
  void Select(Call call) { chunks_.Select(call); }

  Napi::Value MeasureRows(Call call) {
    const TreeOptions &options = Open(call)->tree->options;
    double *sizes = Span<double>(call[0], 2 * PARTITION_COUNT).data, bytes_before = 0;
    for (const Run &run : chunks_.selected()) {
      const uint32_t *starts = run.routed.starts, *bytes = starts + ROW_BYTE_STARTS;
      bytes_before += bytes[options.first_partition];
      for (unsigned p = options.first_partition; p < options.end_partition; p++)
        sizes[2 * p] += starts[p + 1] - starts[p], sizes[2 * p + 1] += bytes[p + 1] - bytes[p];
    }
    return Number(call, bytes_before);
  }

  void GroupRows(Call call) {
    const TreeOptions &options = Open(call)->tree->options;
    double *cursors = Span<double>(call[0], PARTITION_COUNT).data;
    Pages pages = ReadPages(call[1], call[3], call[4]);
    Require(call.Env(), call[2].IsNumber(), "expected a number");
    const double shift = call[2].As<Napi::Number>().DoubleValue();
    for (const Run &run : chunks_.selected()) {
      Check(call.Env(), rows_group(run.rows, run.rows_bytes, &run.routed, options.first_partition,
                                   options.end_partition, cursors, &pages, shift));
    }
  }

  Napi::Value Apply(Call call) {
    const std::vector<Run> &runs = chunks_.selected();
    RootList roots = ReadRootList(call, 0);
    unsigned subtree_bits = Uint32(call[3], MAX_BUCKET_DEPTH);
    LeafList replaced = {};
    if (!call[4].IsUndefined()) replaced = ReadLeafList(call[4], call[5]), replaced.count = 0;
    Open(call)->replaced = replaced.pairs ? &replaced : nullptr;
    Status status = block_apply(updater_.get(), runs.data(), runs.size(), subtree_bits, &roots);
    updater_->replaced = nullptr, replaced_count_ = replaced.count;
    for (size_t i = 0; i < runs.size() && tree_->options.keeps_values && status == STATUS_OK; i++)
      status = values_write(tree_.get(), &runs[i].routed, runs[i].rows, runs[i].rows_bytes);
    return Changed(call, status, roots);
  }

  Napi::Value Id(Call call) { return Number(call, id_); }

  Napi::Value Speculate(Call call) {
    const std::vector<Run> &runs = chunks_.selected();
    RootList roots = ReadRootList(call, 0);
    Span<double> ids(call[3]);
    bool is_kept = !call[4].IsUndefined();
    uint64_t id = is_kept ? Integer(call[4], kMaxSafeInteger) : 0;
    Updater *updater = Open(call);
    // A layer whose blocks wrote nothing to this tree is not here.
    std::vector<const Layer *> below;
    for (size_t i = 0; i < ids.size; i++) {
      auto found = layers_.find(Integer(call.Env(), ids.data[i], kMaxSafeInteger));
      if (found != layers_.end()) below.push_back(found->second.get());
    }
    // make_shared would need a newer libstdc++ than Node 20 does.
    std::shared_ptr<OwnedLayer> layer(new OwnedLayer());
    LayerBuilder builder = {tree_.get(), &hasher_, below.data(), below.size(), layer.get(), {}, is_kept, 0};
    Status status = block_speculate(&builder, &updater->sorter, runs.data(), runs.size(), &roots);
    std::free(builder.visits.items);
    Check(call.Env(), status);
    if (is_kept) ShareLayer(id_, id, layers_[id] = std::move(layer));
    return Number(call, static_cast<double>(roots.count));
  }

  void DropLayer(Call call) { layers_.erase(Integer(call[0], kMaxSafeInteger)); }

  Napi::Value Restore(Call call) {
    LeafList leaves = ReadLeafList(call[0], call[1]);
    if (!call[5].IsUndefined()) leaves.rows = Span<double>(call[5], 2ull * leaves.count).data;
    RootList roots = ReadRootList(call, 2);
    return Changed(call, block_restore(Open(call), &leaves, &roots), roots);
  }

  Napi::Value Label(Call call) {
    unsigned partition = Partition(call, true);
    Span<uint32_t> words(call[1]);
    Status status = tree_label(tree_.get(), partition, reinterpret_cast<const ::Label *>(words.data), words.size / 3);
    return Napi::Boolean::New(call.Env(), status == STATUS_OK);
  }

  Napi::Value Save(Call call) {
    unsigned partition = Partition(call, true);
    Bytes bytes(call[2]);
    uint32_t capacity = static_cast<uint32_t>(bytes.size < UINT32_MAX ? bytes.size : UINT32_MAX);
    Stream stream = {bytes.data, Uint32(call[3], capacity), capacity, Uint32(call[1])};
    Status status = tree_save(tree_.get(), partition, &stream);
    if (status == STATUS_FULL) return Number(call, -1.0 - stream.length);
    Check(call.Env(), status);
    return Number(call, stream.length);
  }

  Napi::Value Find(Call call) {
    unsigned partition = Partition(call, false);
    Bytes path(call[1], HASH_BYTES), hashes(call[3], PAIR_BYTES + HASH_BYTES);
    double *fields = Span<double>(call[4], 4).data;
    Found found;
    if (!tree_find(tree_.get(), partition, path.data, Uint32(call[2]), &found))
      return Napi::Boolean::New(call.Env(), false);
    std::memcpy(hashes.data, found.pair, PAIR_BYTES);
    std::memcpy(hashes.data + PAIR_BYTES, hash_of(found.slot), HASH_BYTES);
    uint64_t stamp = *stamp_of(found.slot), place = tree_->options.keeps_history ? *place_of(found.slot) : 0;
    fields[0] = static_cast<double>(stamp >> SALT_DEPTH_BITS);
    fields[1] = stamp & STAMP_LEAF ? unsigned{LEAF_DEPTH} : depth_of(found.slot);
    fields[2] = static_cast<double>(stamp & STAMP_UNSAVED ? 0 : place >> 32);
    fields[3] = static_cast<double>(stamp & STAMP_UNSAVED ? place : place & UINT32_MAX);
    return Napi::Boolean::New(call.Env(), true);
  }

  void Measure(Call call) {
    double *fields = Span<double>(call[0], 4).data;
    fields[0] = static_cast<double>(tree_key_count(Open(call)->tree));
    fields[1] = static_cast<double>(tree_bytes(tree_.get()));
    fields[2] = static_cast<double>(hasher_.hash_count);
    fields[3] = static_cast<double>(replaced_count_);
  }

 private:
  Updater *Open(Call call) {
    if (!updater_) Fail(call.Env(), "WORKER_FAILED", "an earlier change to the tree failed");
    return updater_.get();
  }

  unsigned Partition(Call call, bool needs_history) {
    const TreeOptions &options = Open(call)->tree->options;
    unsigned partition = Uint32(call[0], options.end_partition - 1);
    Require(call.Env(), partition >= options.first_partition, "the partition is another shard's");
    Require(call.Env(), options.keeps_history || !needs_history, "the tree keeps no history");
    return partition;
  }

  // A change that fails leaves the tree half written, so it is freed.
  Napi::Value Changed(Call call, Status status, const RootList &roots) {
    if (status != STATUS_OK) updater_.reset(), tree_.reset();
    Check(call.Env(), status);
    return Number(call, static_cast<double>(roots.count));
  }

  alignas(64) Hasher hasher_;
  std::shared_ptr<Tree> tree_;
  double id_ = 0;
  std::unordered_map<uint64_t, std::shared_ptr<OwnedLayer>> layers_;
  std::unique_ptr<Updater, decltype(&updater_destroy)> updater_{nullptr, updater_destroy};
  ChunkTable chunks_;
  size_t replaced_count_ = 0;
};

Napi::Value PackRows(Call call) {
  uint64_t first = Integer(call[5], kMaxSafeInteger >> 27), count = Uint32(call[6], 1 << 24), end = first + count;
  uint32_t key_bytes = Uint32(call[1], 1 << 26), value_bytes = Uint32(call[3], 1 << 26);
  PackedWrites writes = {Bytes(call[0], end * key_bytes).data + first * key_bytes,
                         Bytes(call[2], end * value_bytes).data + first * value_bytes,
                         call[4].IsUndefined() ? nullptr : Bytes(call[4], end).data + first,
                         key_bytes,
                         value_bytes,
                         static_cast<size_t>(count)};
  uint64_t offset = Uint32(call[8]);
  Bytes target(call[7], offset + count * rows_max_bytes(&writes));
  return Number(call, static_cast<double>(offset + rows_pack(&writes, target.data + offset)));
}

Napi::Value Crc32(Call call) {
  // Asking the processor is slow in a virtual machine.
  static const unsigned features = cpu_features();
  uint64_t start = Uint32(call[1]), length = Uint32(call[2]);
  return Number(call, crc32_hardware(features, Bytes(call[0], start + length).data + start, static_cast<size_t>(length),
                                     Uint32(call[3])));
}

void Spread(Call call) {
  Pages pages = ReadPages(call[0], call[3], call[4]);
  Bytes source(call[2]);
  Require(call.Env(), pages_write(&pages, Uint32(call[1]), source.data, source.size), "the pages are too short");
}

Napi::Value Misalignment(Call call) {
  return Number(call, static_cast<double>(reinterpret_cast<uintptr_t>(Bytes(call[0]).data) % (2 << 20)));
}

void AdviseHugePages(Call call) {
  Bytes bytes(call[0]);
  advise_huge_pages(bytes.data, bytes.size);
}

Napi::Value ProbeHugePages(Call call) {
  Region region;
  if (!region_map(&region, 2 << 20, WantedPages(call[0]))) return Number(call, PAGES_ORDINARY);
  region_unmap(&region);
  return Number(call, region.pages);
}

Napi::Value ListAllowedCpus(Call call) {
  Span<uint32_t> cpus(call[0]);
  return Number(call, static_cast<double>(cpu_list_allowed(cpus.data, cpus.size)));
}

Napi::Value PinThread(Call call) { return Napi::Boolean::New(call.Env(), cpu_pin_thread(Uint32(call[0]))); }

#ifdef __linux__
void WillRead(Call call) {
  posix_fadvise(static_cast<int>(Uint32(call[0])), static_cast<off_t>(Integer(call[1], kMaxSafeInteger)),
                Uint32(call[2], 1 << 26), POSIX_FADV_WILLNEED);
}

Napi::Value Flock(Call call) {
  return Number(call, flock(static_cast<int>(Uint32(call[0])), LOCK_EX | LOCK_NB) == 0 ? 0 : errno);
}
#endif

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  Napi::Array kernels = Napi::Array::New(env);
  for (uint32_t i = 0; kernel_at(i); i++) kernels.Set(i, kernel_at(i)->name);
  exports.Set("kernels", kernels);
  exports.Set("partitionBits", static_cast<double>(PARTITION_BITS));
  exports.Set("Hasher",
              BoundHasher::DefineClass(env, "Hasher",
                                       {
                                           BoundHasher::InstanceMethod("kernelName", &BoundHasher::KernelName),
                                           BoundHasher::InstanceMethod("hashNodes", &BoundHasher::HashNodes),
                                           BoundHasher::InstanceMethod("digest", &BoundHasher::Digest),
                                           BoundHasher::InstanceMethod("digestMany", &BoundHasher::DigestMany),
                                           BoundHasher::InstanceMethod("hashLinked", &BoundHasher::HashLinked),
                                           BoundHasher::InstanceMethod("route", &BoundHasher::Route),
                                       }));
  exports.Set("Tree", BoundTree::DefineClass(env, "Tree",
                                             {
                                                 BoundTree::InstanceMethod("attach", &BoundTree::Attach),
                                                 BoundTree::InstanceMethod("detach", &BoundTree::Detach),
                                                 BoundTree::InstanceMethod("select", &BoundTree::Select),
                                                 BoundTree::InstanceMethod("measureRows", &BoundTree::MeasureRows),
                                                 BoundTree::InstanceMethod("groupRows", &BoundTree::GroupRows),
                                                 BoundTree::InstanceMethod("apply", &BoundTree::Apply),
                                                 BoundTree::InstanceMethod("speculate", &BoundTree::Speculate),
                                                 BoundTree::InstanceMethod("dropLayer", &BoundTree::DropLayer),
                                                 BoundTree::InstanceMethod("id", &BoundTree::Id),
                                                 BoundTree::InstanceMethod("restore", &BoundTree::Restore),
                                                 BoundTree::InstanceMethod("label", &BoundTree::Label),
                                                 BoundTree::InstanceMethod("save", &BoundTree::Save),
                                                 BoundTree::InstanceMethod("find", &BoundTree::Find),
                                                 BoundTree::InstanceMethod("measure", &BoundTree::Measure),
                                             }));
  ExportReads(env, exports);
  ExportProofs(env, exports);
  exports.Set("packRows", Napi::Function::New(env, PackRows));
  if (cpu_features() & CPU_CRC) exports.Set("crc32", Napi::Function::New(env, Crc32));
  exports.Set("spread", Napi::Function::New(env, Spread));
  exports.Set("misalignment", Napi::Function::New(env, Misalignment));
  exports.Set("adviseHugePages", Napi::Function::New(env, AdviseHugePages));
  exports.Set("probeHugePages", Napi::Function::New(env, ProbeHugePages));
  exports.Set("listAllowedCpus", Napi::Function::New(env, ListAllowedCpus));
  exports.Set("pinThread", Napi::Function::New(env, PinThread));
#ifdef __linux__
  exports.Set("willRead", Napi::Function::New(env, WillRead));
  exports.Set("flock", Napi::Function::New(env, Flock));
#endif
  return exports;
}

} // namespace

NODE_API_MODULE(aldbaran, Init)
