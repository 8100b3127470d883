// Checked reading of JavaScript arguments. Whatever does not fit is a thrown error, never a stray access.
#ifndef ALDBARAN_ARGUMENTS_H
#define ALDBARAN_ARGUMENTS_H

#include <napi.h>

#include <cmath>
#include <cstdint>
#include <string>
#include <type_traits>

extern "C" {
#include "../tree/rows.h"
}

[[noreturn]] inline void Fail(Napi::Env env, const char *code, const std::string &message) {
  Napi::Error error = Napi::Error::New(env, message);
  error.Set("code", code);
  throw error;
}

inline void Require(Napi::Env env, bool holds, const char *problem) {
  if (!holds) Fail(env, "INVALID_ARGUMENT", problem);
}

constexpr uint64_t kMaxVersion = (1ull << 52) - 1, kMaxSafeInteger = (1ull << 53) - 1;

inline uint64_t Integer(Napi::Env env, double number, uint64_t max) {
  Require(env, number >= 0 && number <= static_cast<double>(max) && number == std::floor(number),
          "a number is out of range");
  return static_cast<uint64_t>(number);
}

inline uint64_t Integer(Napi::Value value, uint64_t max) {
  Require(value.Env(), value.IsNumber(), "expected a number");
  return Integer(value.Env(), value.As<Napi::Number>().DoubleValue(), max);
}

inline uint32_t Uint32(Napi::Value value, uint64_t max = UINT32_MAX) {
  return static_cast<uint32_t>(Integer(value, max));
}

inline bool Flag(Napi::Value value) { return value.ToBoolean().Value(); }

// A typed array's elements, in ordinary or shared memory. No JavaScript may run while one is held.
template <typename T>
struct Span {
  T *data = nullptr;
  size_t size = 0;

  explicit Span(Napi::Value value, uint64_t min_size = 0) {
    constexpr napi_typedarray_type expected = std::is_same_v<T, double> ? napi_float64_array
                                              : sizeof(T) == 4          ? napi_uint32_array
                                              : sizeof(T) == 2          ? napi_uint16_array
                                                                        : napi_uint8_array;
    napi_typedarray_type type;
    void *start = nullptr;
    napi_status status = napi_get_typedarray_info(value.Env(), value, &type, &size, &start, nullptr, nullptr);
    Require(value.Env(), status == napi_ok && type == expected, "expected a typed array of another kind");
    Require(value.Env(), size >= min_size, "a typed array is too short");
    // An empty array may have no memory, and memcpy must not be given null.
    static T nothing[1];
    data = start ? static_cast<T *>(start) : nothing;
  }
};

using Bytes = Span<uint8_t>;
using Call = const Napi::CallbackInfo &;

inline void Check(Napi::Env env, Status status) {
  if (status == STATUS_OUT_OF_MEMORY) Fail(env, "OUT_OF_MEMORY", "the system has no more memory for the tree");
  if (status == STATUS_GONE) Fail(env, "WORKER_FAILED", "a state is gone, or an earlier change to it failed");
  Require(env, status == STATUS_OK, "the writes are malformed");
}

inline void InitHasher(Hasher *hasher, Napi::Value kernel_index, Napi::Value is_sha256) {
  const Kernel *kernel = kernel_at(Uint32(kernel_index, 8));
  Require(kernel_index.Env(), kernel, "this processor has no such kernel");
  hasher_init(hasher, kernel, Flag(is_sha256));
}

inline Napi::Value Number(Call call, double value) { return Napi::Number::New(call.Env(), value); }
inline Napi::Value Boolean(Call call, bool value) { return Napi::Boolean::New(call.Env(), value); }

inline PageKind WantedPages(Napi::Value huge_pages) {
  return huge_pages.IsString() ? PAGES_RESERVED : Flag(huge_pages) ? PAGES_TRANSPARENT : PAGES_ORDINARY;
}

inline Pages ReadPages(Napi::Value bytes, Napi::Value payload_bytes, Napi::Value page_bytes) {
  Bytes target(bytes);
  uint32_t page = Uint32(page_bytes, 1 << 16), payload = Uint32(payload_bytes, page);
  Require(bytes.Env(), payload > 0, "a page needs a payload");
  return {target.data, target.size, payload, page};
}

inline Routed ReadRouted(Napi::Value pairs, Napi::Value tags, Napi::Value starts, uint32_t count) {
  return {Bytes(pairs, uint64_t{count} * PAIR_BYTES).data,
          reinterpret_cast<Tag *>(Span<uint32_t>(tags, 4ull * count).data),
          Span<uint32_t>(starts, 2 * ROW_BYTE_STARTS).data, count};
}

#endif
