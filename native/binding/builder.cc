// One thread's work on a tree's states. src/addon/tree.ts has the types and meanings.
#include "shared_tree.h"
#include "tray_table.h"

extern "C" {
#include "../tree/block.h"
#include "../tree/places.h"
}

namespace {

RootList ReadRootList(Call call, size_t first) {
  return {Span<uint16_t>(call[first], PARTITION_COUNT).data, Bytes(call[first + 1], PARTITION_COUNT * HASH_BYTES).data,
          Span<double>(call[first + 2], PARTITION_COUNT).data, 0};
}

class BoundBuilder : public Napi::ObjectWrap<BoundBuilder> {
 public:
  explicit BoundBuilder(Call call) : ObjectWrap(call), tree_(SharedTree::Find(call[0])) {
    if (!tree_) Fail(call.Env(), "CLOSED", "the store is closed");
    InitHasher(&hasher_, call[1], call[2]);
    builder_init(&builder_, tree_.get(), &hasher_);
  }

  ~BoundBuilder() { builder_destroy(&builder_); }

  void Attach(Call call) { trays_.Attach(call); }
  void Detach(Call call) { trays_.Detach(call); }
  void Select(Call call) { trays_.Select(call); }

  void Begin(Call call) {
    const unsigned end = Uint32(call[3], PARTITION_COUNT), first = Uint32(call[2], end);
    std::shared_ptr<StateName> state = tree_->FindName(call[0]), base = tree_->FindName(call[1]);
    if (!state || !base) Check(call.Env(), STATUS_GONE);
    state_ = state->state, base_ = base->state;
    job_ = {state_.get(), base_.get(), first, end, Flag(call[4])};
  }

  Napi::Value MeasureRows(Call call) {
    double *sizes = Span<double>(call[0], 2 * PARTITION_COUNT).data, bytes_before = 0;
    for (const Run &run : trays_.selected()) {
      const uint32_t *starts = run.routed.starts, *bytes = starts + ROW_BYTE_STARTS;
      bytes_before += bytes[job_.first];
      for (unsigned p = job_.first; p < job_.end; p++)
        sizes[2 * p] += starts[p + 1] - starts[p], sizes[2 * p + 1] += bytes[p + 1] - bytes[p];
    }
    return Number(call, bytes_before);
  }

  void GroupRows(Call call) {
    double *cursors = Span<double>(call[0], PARTITION_COUNT).data;
    Pages pages = ReadPages(call[1], call[3], call[4]);
    Require(call.Env(), call[2].IsNumber(), "expected a number");
    const double shift = call[2].As<Napi::Number>().DoubleValue();
    for (const Run &run : trays_.selected())
      Check(call.Env(),
            rows_group(run.rows, run.rows_bytes, &run.routed, job_.first, job_.end, cursors, &pages, shift));
  }

  Napi::Value Build(Call call) {
    Use use = Open(call);
    RootList roots = ReadRootList(call, 0);
    const Block block = ReadBlock(Integer(call[3], kMaxVersion), call[4], Uint32(call[5], 32));
    builder_.view_bytes = Integer(call[6], kMaxSafeInteger);
    return Built(call, block_build(&builder_, &job_, &block, &roots), roots);
  }

  Napi::Value NoteRows(Call call) {
    Use use = OpenSaving(call);
    RootList roots = ReadRootList(call, 0);
    const Block block = ReadBlock(0, call[3], 0);
    return Built(call, block_note_rows(&builder_, &job_, &block, &roots), roots);
  }

  Napi::Value Restore(Call call) {
    Use use = Open(call);
    RootList roots = ReadRootList(call, 0);
    Span<double> versions(call[4]);
    builder_.view_bytes = 0;
    Require(call.Env(), job_.end == job_.first + 1, "leaves are restored a partition at a time");
    const LeafList leaves = {Bytes(call[3], uint64_t{versions.size} * PAIR_BYTES).data, versions.data,
                             Span<double>(call[5], 2ull * versions.size).data, versions.size};
    return Built(call, block_restore(&builder_, &job_, &leaves, &roots), roots);
  }

  void LoadValues(Call call) {
    Use use = Open(call);
    Bytes pairs(call[0]), rows(call[1]);
    Require(call.Env(), tree_->layout.keeps_values, "the tree keeps no values");
    Built(call, block_load_values(&builder_, job_.state, pairs.data, pairs.size / PAIR_BYTES, rows.data, rows.size),
          {});
  }

  Napi::Value Label(Call call) {
    Use use = OpenSaving(call);
    Span<uint32_t> words(call[1]);
    return Boolean(call, places_label(&tree_->layout, job_.state, Partition(call),
                                      reinterpret_cast<const ::Label *>(words.data), words.size / 3));
  }

  void Inherit(Call call) {
    Use use = OpenSaving(call);
    const bool is_base_later = Flag(call[0]);
    const uint64_t version = Integer(call[1], kMaxVersion);
    for (unsigned p = job_.first; p < job_.end; p++)
      places_inherit(&tree_->layout, is_base_later ? job_.base : job_.state, is_base_later ? job_.state : job_.base, p,
                     version);
  }

  Napi::Value Save(Call call) {
    Use use = OpenSaving(call);
    Bytes bytes(call[2]);
    const uint32_t capacity = static_cast<uint32_t>(smaller(bytes.size, UINT32_MAX));
    Stream stream = {bytes.data, Uint32(call[3], capacity), capacity, Uint32(call[1], (UNSAVED >> 32) - 1)};
    const bool is_full = save_partition(tree_.get(), job_.state, Partition(call), &stream) == STATUS_FULL;
    return Number(call, is_full ? -1.0 - stream.length : stream.length);
  }

  void ListPlaces(Call call) {
    Use use = OpenSaving(call);
    uint32_t *next = Span<uint32_t>(call[0], 3 * (job_.end - job_.first)).data;
    for (unsigned p = job_.first; p < job_.end; p++) {
      const uint64_t place = job_.state->editions[p] ? job_.state->editions[p]->top.place[0] : 0;
      *next++ = p, *next++ = is_unsaved(place) ? UINT32_MAX : static_cast<uint32_t>(place >> 32);
      *next++ = static_cast<uint32_t>(place);
    }
  }

  void Release(Call call) {
    Use use = Open(call);
    for (unsigned p = job_.first; p < job_.end; p++) state_release(tree_.get(), &builder_.stock, job_.state, p);
    stock_report(&builder_.stock);
  }

  Napi::Value AddedKeys(Call call) { return Number(call, static_cast<double>(builder_.added_keys)); }
  Napi::Value HashCount(Call call) { return Number(call, static_cast<double>(hasher_.hash_count)); }

 private:
  Use Open(Call call) {
    Require(call.Env(), job_.state, "no job has begun");
    return Use(call.Env(), tree_.get());
  }

  Use OpenSaving(Call call) {
    Require(call.Env(), tree_->layout.keeps_history, "the tree keeps no history");
    for (unsigned p = job_.first; job_.state && p < job_.end; p++)
      if (!has_partition(job_.state, p)) Check(call.Env(), STATUS_GONE);
    return Open(call);
  }

  unsigned Partition(Call call) {
    const unsigned partition = Uint32(call[0]);
    Require(call.Env(), partition >= job_.first && partition < job_.end, "the partition is another job's");
    return partition;
  }

  Block ReadBlock(uint64_t version, Napi::Value journal_offset, unsigned subtree_bits) {
    const int64_t offset =
        journal_offset.IsUndefined() ? -1 : static_cast<int64_t>(Integer(journal_offset, kMaxSafeInteger));
    return {trays_.selected().data(), trays_.selected().size(), version, offset, subtree_bits};
  }

  Napi::Value Built(Call call, Status status, const RootList &roots) {
    if (status == STATUS_OVER_LIMIT) {
      Fail(call.Env(), "OUT_OF_MEMORY",
           "the tree and its kept values need " + std::to_string(stock_report(&builder_.stock)) +
               " bytes or more, and maxMemoryBytes is " + std::to_string(tree_->max_bytes));
    }
    Check(call.Env(), status);
    return Number(call, static_cast<double>(roots.count));
  }

  alignas(64) Hasher hasher_;
  std::shared_ptr<SharedTree> tree_;
  std::shared_ptr<SharedState> state_, base_;
  Job job_ = {};
  Builder builder_;
  TrayTable trays_;
};

} // namespace

void ExportBuilder(Napi::Env env, Napi::Object exports) {
  using Bound = BoundBuilder;
  exports.Set("Builder", Bound::DefineClass(env, "Builder",
                                            {
                                                Bound::InstanceMethod("attach", &Bound::Attach),
                                                Bound::InstanceMethod("detach", &Bound::Detach),
                                                Bound::InstanceMethod("select", &Bound::Select),
                                                Bound::InstanceMethod("begin", &Bound::Begin),
                                                Bound::InstanceMethod("measureRows", &Bound::MeasureRows),
                                                Bound::InstanceMethod("groupRows", &Bound::GroupRows),
                                                Bound::InstanceMethod("build", &Bound::Build),
                                                Bound::InstanceMethod("noteRows", &Bound::NoteRows),
                                                Bound::InstanceMethod("restore", &Bound::Restore),
                                                Bound::InstanceMethod("loadValues", &Bound::LoadValues),
                                                Bound::InstanceMethod("label", &Bound::Label),
                                                Bound::InstanceMethod("inherit", &Bound::Inherit),
                                                Bound::InstanceMethod("save", &Bound::Save),
                                                Bound::InstanceMethod("listPlaces", &Bound::ListPlaces),
                                                Bound::InstanceMethod("release", &Bound::Release),
                                                Bound::InstanceMethod("addedKeys", &Bound::AddedKeys),
                                                Bound::InstanceMethod("hashCount", &Bound::HashCount),
                                            }));
}
