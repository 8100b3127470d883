// The trays that a builder has been shown. Every shard takes its share of every tray of a block, and reading a
// tray's arrays through Node-API each time would cost more than the share.
#ifndef ALDBARAN_TRAY_TABLE_H
#define ALDBARAN_TRAY_TABLE_H

#include <unordered_map>
#include <vector>

#include "arguments.h"

extern "C" {
#include "../tree/builder.h"
}

class TrayTable {
 public:
  // The arguments are an id, the rows, and the routed arrays.
  void Attach(Call call) {
    uint64_t id = Integer(call[0], kMaxSafeInteger);
    Tray tray;
    for (size_t i = 0; i < 4; i++) tray.arrays[i] = Hold(call[1 + i]);
    Bytes rows(call[1]);
    uint32_t capacity = static_cast<uint32_t>(Bytes(call[2]).size / PAIR_BYTES);
    tray.run = {ReadRouted(call[2], call[3], call[4], capacity), rows.data, rows.size};
    selected_.clear();
    trays_[id] = std::move(tray);
  }

  void Detach(Call call) {
    selected_.clear();
    trays_.erase(Integer(call[0], kMaxSafeInteger));
  }

  // Two numbers a run: its tray's id and its row count.
  void Select(Call call) {
    Napi::Env env = call.Env();
    Span<double> numbers(call[0]);
    selected_.clear();
    for (const double *fields = numbers.data; numbers.data + numbers.size - fields >= 2; fields += 2) {
      auto found = trays_.find(Integer(env, fields[0], kMaxSafeInteger));
      Require(env, found != trays_.end(), "a tray is not attached");
      Run run = found->second.run;
      run.routed.count = static_cast<uint32_t>(Integer(env, fields[1], run.routed.count));
      selected_.push_back(run);
    }
  }

  const std::vector<Run> &selected() const { return selected_; }

 private:
  struct Tray {
    Run run;
    Napi::ObjectReference arrays[4];
  };

  // Unlike other memory, shared memory cannot be taken from under a pointer that is kept.
  static Napi::ObjectReference Hold(Napi::Value array) {
    napi_value buffer;
    napi_status status = napi_get_typedarray_info(array.Env(), array, nullptr, nullptr, nullptr, &buffer, nullptr);
    Require(array.Env(), status == napi_ok && !Napi::Value(array.Env(), buffer).IsArrayBuffer(),
            "expected a view of shared memory");
    return Napi::Persistent(array.As<Napi::Object>());
  }

  std::unordered_map<uint64_t, Tray> trays_;
  std::vector<Run> selected_;
};

#endif
