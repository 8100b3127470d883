// Binds the C core to JavaScript. src/addon/addon.ts has the types and meanings.
#include <cerrno>
#include <cstdlib>
#ifdef __linux__
#include <fcntl.h>
#include <sys/file.h>
#endif

#include "shared_tree.h"

extern "C" {
#include "../cpu.h"
#include "../hash/crc32.h"
}

namespace {

// Raised with each change to what this module exports. The loader refuses another number.
constexpr double kInterfaceVersion = 2;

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

void DiscardPages(Call call) {
  Bytes bytes(call[0]);
  discard_pages(bytes.data, bytes.size);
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

Napi::Value PinThread(Call call) { return Boolean(call, cpu_pin_thread(Uint32(call[0]))); }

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
  exports.Set("interfaceVersion", kInterfaceVersion);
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
  ExportTree(env, exports), ExportBuilder(env, exports), ExportReader(env, exports);
  exports.Set("packRows", Napi::Function::New(env, PackRows));
  if (cpu_features() & CPU_CRC) exports.Set("crc32", Napi::Function::New(env, Crc32));
  exports.Set("spread", Napi::Function::New(env, Spread));
  exports.Set("misalignment", Napi::Function::New(env, Misalignment));
  exports.Set("adviseHugePages", Napi::Function::New(env, AdviseHugePages));
  exports.Set("discardPages", Napi::Function::New(env, DiscardPages));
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
