#include "block.h"

#include <stdlib.h>

#include "lookup.h"

// Sparse blocks are sorted and hashed several partitions at a time, so that their waves are full.
enum { MIN_BATCH_WRITES = 16 * GROUP_WRITES };

void builder_init(Builder *builder, Tree *tree, Hasher *hasher) {
  memset(builder, 0, sizeof *builder);
  builder->tree = tree, builder->stock.slabs = &tree->slabs;
  builder->waves.tree = tree, builder->waves.hasher = hasher;
}

static void free_pages(HalfPage **page) {
  for (HalfPage *next; *page; *page = next) next = (*page)->next, free(*page);
}

void builder_destroy(Builder *builder) {
  sorter_destroy(&builder->sorter), waves_destroy(&builder->waves), free_pages(&builder->first_page);
  free(builder->items.items), free(builder->merged.refs.items), free(builder->replaced.refs.items);
}

static void count_writes(const Job *job, const Block *block, uint64_t *sizes) {
  memset(sizes + job->first, 0, (job->end - job->first) * sizeof *sizes);
  for (const Run *run = block->runs; run < block->runs + block->run_count; run++) {
    for (unsigned p = job->first; p < job->end; p++) sizes[p] += run->routed.starts[p + 1] - run->routed.starts[p];
  }
}

// The runs are in shared memory, so no index in them is trusted.
static bool gather(const Block *block, unsigned first, unsigned end, Write *writes, size_t count) {
  const Write *limit = writes + count;
  for (uint32_t run = 0; run < block->run_count; run++) {
    const Routed *routed = &block->runs[run].routed;
    uint32_t next = routed->starts[first];
    for (uint64_t partition = first; partition < end; partition++) {
      const uint32_t stop = routed->starts[partition + 1];
      if (stop < next || stop > routed->count || stop - next > (size_t)(limit - writes)) return false;
      for (; next < stop; next++) {
        const Tag tag = routed->tags[next];
        const uint64_t prefix = (partition << 32 | tag.key_bits) << (64 - TAGGED_BITS);
        *writes++ = (Write){prefix, routed->pairs + (size_t)next * PAIR_BYTES, run, tag.row & 1, next};
      }
    }
    // There are too many runs for the processor to follow by itself.
    prefetch_past(routed->tags + next, 64), prefetch_past(routed->tags + next, 128);
    prefetch_past(routed->starts + end, 32);
  }
  return writes == limit;
}

static void check_limit(Builder *builder) {
  const uint64_t others = larger(load_word(&builder->tree->view_bytes), builder->view_bytes) - builder->view_bytes;
  const int64_t bytes = stock_report(&builder->stock) - (int64_t)others;
  if (bytes > 0 && (uint64_t)bytes > builder->tree->max_bytes) builder_fail(builder, STATUS_OVER_LIMIT);
}

// Builds the partitions from `first` to `end` from the sorter's writes.
static void build_batch(Builder *builder, const Job *job, unsigned first, unsigned end, size_t count) {
  const Write *next = builder->sorter.writes.items;
  builder->group_end = next, builder->batch_end = next + count;
  for (unsigned partition = first; partition < end && builder->status == STATUS_OK; partition++) {
    const Write *start = next;
    while (next < builder->batch_end && next->prefix >> (64 - PARTITION_BITS) == partition) next++;
    if (next == start) {
      state_share(job->state, job->base, partition, job->takes_over);
      continue;
    }
    Edition *edition = edit_partition(builder, partition, start, next);
    if (!edition) break;
    // A lookup needs no hashes, and so need not wait for them.
    state_publish(job->state, partition, edition);
    if (job->takes_over && builder->status == STATUS_OK)
      state_release(builder->tree, &builder->stock, job->base, partition);
  }
  waves_hash(&builder->waves, true);
  while (builder->merged.count > 0)
    block_free(builder->tree, &builder->stock, ((Ref *)builder->merged.refs.items)[--builder->merged.count]);
  builder->page = NULL;
  if (count > 0) check_limit(builder);
}

static Status begin(Builder *builder, const Job *job) {
  for (unsigned partition = job->first; partition < job->end; partition++) {
    if (!has_partition(job->base, partition) || job->state->roots[partition] != UNBUILT) return STATUS_GONE;
  }
  if (!waves_begin(&builder->waves)) return STATUS_OUT_OF_MEMORY;
  builder->base = job->base, builder->added_keys = 0;
  builder->waves.cold_stock = job->takes_over ? NULL : &builder->stock;
  return builder->status = STATUS_OK;
}

static void list_root(RootList *roots, const State *state, unsigned partition) {
  static const Edition empty;
  const Branch *top = &(state->editions[partition] ? state->editions[partition] : &empty)->top;
  memcpy(roots->hashes + roots->count * HASH_BYTES, top->stamp[0] ? top->hash[0] : empty.top.hash[0], HASH_BYTES);
  roots->versions[roots->count] = top->stamp[0] ? (double)(top->stamp[0] >> SALT_DEPTH_BITS) : -1;
  roots->partitions[roots->count++] = (uint16_t)partition;
}

Status block_build(Builder *builder, const Job *job, const Block *block, RootList *roots) {
  const Status status = begin(builder, job);
  if (status != STATUS_OK) return status;
  builder->runs = block->runs, builder->leaves = NULL, builder->version = block->version;
  builder->journal_offset = block->journal_offset;
  uint64_t sizes[PARTITION_COUNT];
  builder->waves.late_depth = block->subtree_bits;
  builder->waves.runs = builder->tree->layout.keeps_values ? block->runs : NULL;
  count_writes(job, block, sizes);
  for (unsigned first = job->first, end = first; first < job->end && builder->status == STATUS_OK; first = end) {
    uint64_t count = 0;
    while (end < job->end && count < MIN_BATCH_WRITES) count += sizes[end++];
    Write *writes = count <= SIZE_MAX / 2 ? sorter_begin(&builder->sorter, (size_t)count) : NULL;
    if (!writes) return STATUS_OUT_OF_MEMORY;
    if (!gather(block, first, end, writes, (size_t)count)) return STATUS_MALFORMED;
    build_batch(builder, job, first, end, sorter_finish(&builder->sorter, (size_t)count, first, end));
  }
  for (unsigned partition = job->first; partition < job->end; partition++) {
    if (sizes[partition] > 0) list_root(roots, job->state, partition);
  }
  return builder->status;
}

Status block_restore(Builder *builder, const Job *job, const LeafList *leaves, RootList *roots) {
  const Status status = begin(builder, job);
  if (status != STATUS_OK) return status;
  builder->leaves = leaves, builder->version = 0, builder->waves.late_depth = 0, builder->waves.runs = NULL;
  Write *writes = sorter_begin(&builder->sorter, leaves->count);
  if (!writes) return STATUS_OUT_OF_MEMORY;
  for (uint32_t i = 0; i < leaves->count; i++) {
    const uint8_t *pair = leaves->pairs + (size_t)i * PAIR_BYTES;
    const double version = leaves->versions[i], row = leaves->rows[2 * (size_t)i + 1];
    const uint64_t prefix = prefix_of(pair) & TAGGED_MASK;
    if (!(version >= -1 && version < 0x1p52 && row >= 0 && row < 0x1p53) ||
        prefix >> (64 - PARTITION_BITS) != job->first)
      return STATUS_MALFORMED;
    writes[i] = (Write){prefix, pair, 0, version < 0, i};
  }
  const unsigned end = job->first + 1;
  build_batch(builder, job, job->first, end, sorter_finish(&builder->sorter, leaves->count, job->first, end));
  list_root(roots, job->state, job->first);
  return builder->status;
}

Status block_load_values(Builder *builder, const State *state, const uint8_t *pairs, size_t count, const uint8_t *rows,
                         size_t rows_bytes) {
  const uint8_t *end = rows + rows_bytes;
  builder->status = STATUS_OK;
  for (size_t first = 0; first < count; first += MAX_LOOKUPS) {
    const size_t lookup_count = (size_t)smaller(count - first, MAX_LOOKUPS);
    Lookup lookups[MAX_LOOKUPS];
    for (size_t i = 0; i < lookup_count; i++) lookups[i].key_hash = pairs + (first + i) * PAIR_BYTES;
    if (!lookups_run(builder->tree, state, false, lookups, lookup_count)) return STATUS_GONE;
    for (size_t i = 0; i < lookup_count; i++) {
      Row row;
      Value *value = lookups[i].leaf ? value_of(&builder->tree->layout, lookups[i].leaf) : NULL;
      if (!value || value->length > 0 || !row_read(rows, end, &row)) return STATUS_MALFORMED;
      if (!value_set(builder->tree, &builder->stock, value, row.key + row.key_bytes, row.value_bytes))
        return STATUS_OUT_OF_MEMORY;
      rows = row.key + row.key_bytes + row.value_bytes;
    }
  }
  check_limit(builder);
  return builder->status;
}

// In the order written, so that the last row of a key is the one that stays.
Status block_note_rows(Builder *builder, const Job *job, const Block *block, RootList *roots) {
  for (const Run *run = block->runs; run < block->runs + block->run_count; run++) {
    const Routed *routed = &run->routed;
    const size_t end = (size_t)smaller(routed->starts[job->end], routed->count);
    for (size_t first = routed->starts[job->first]; first < end; first += MAX_LOOKUPS) {
      const size_t count = (size_t)smaller(end - first, MAX_LOOKUPS);
      Lookup lookups[MAX_LOOKUPS];
      for (size_t i = 0; i < count; i++) {
        const unsigned partition = partition_of(lookups[i].key_hash = routed->pairs + (first + i) * PAIR_BYTES);
        if (partition < job->first || partition >= job->end) return STATUS_MALFORMED;
      }
      if (!lookups_run(builder->tree, job->state, false, lookups, count)) return STATUS_GONE;
      for (size_t i = 0; i < count; i++) {
        uint64_t row;
        memcpy(&row, row_place(routed, first + i), sizeof row);
        if (lookups[i].leaf) store_word(&lookups[i].leaf->row, row + (uint64_t)block->journal_offset);
      }
    }
  }
  uint64_t sizes[PARTITION_COUNT];
  count_writes(job, block, sizes);
  for (unsigned partition = job->first; partition < job->end; partition++) {
    if (sizes[partition] > 0) list_root(roots, job->state, partition);
  }
  return STATUS_OK;
}
