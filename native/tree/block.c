#include "block.h"

#include "shortcuts.h"

enum { NEW_LEAF = STAMP_PRESENT | STAMP_LEAF | STAMP_UNSAVED | STAMP_DIRTY };

// Sparse blocks are sorted several partitions at a time, so that their groups are full.
enum { MIN_BATCH_WRITES = 4 * GROUP_WRITES };

typedef struct {
  const Run *runs;
  size_t run_count;
  bool has_places;
  // The writes to each partition of the tree.
  uint64_t sizes[PARTITION_COUNT];
  uint64_t total;
} Block;

static void measure(Block *block, const TreeOptions *options) {
  for (size_t r = 0; r < block->run_count; r++) {
    const uint32_t *starts = block->runs[r].routed.starts;
    for (unsigned p = options->first_partition; p < options->end_partition; p++)
      block->sizes[p] += starts[p + 1] - starts[p];
  }
  for (unsigned p = options->first_partition; p < options->end_partition; p++) block->total += block->sizes[p];
}

// The runs are in shared memory, so no index in them is trusted.
static Status gather(const Block *block, unsigned first, unsigned end, Write *writes, size_t count) {
  const Write *limit = writes + count;
  for (const Run *run = block->runs; run < block->runs + block->run_count; run++) {
    const Routed *routed = &run->routed;
    uint64_t stamp = run->version << SALT_DEPTH_BITS | NEW_LEAF;
    uint32_t next = routed->starts[first];
    for (uint64_t partition = first; partition < end; partition++) {
      uint32_t stop = routed->starts[partition + 1];
      if (stop < next || stop > routed->count || stop - next > (size_t)(limit - writes)) return STATUS_MALFORMED;
      for (; next < stop; next++) {
        Tag tag = routed->tags[next];
        uint64_t prefix = (partition << 32 | tag.key_bits) << (64 - TAGGED_BITS);
        const uint8_t *pair = routed->pairs + (size_t)next * PAIR_BYTES;
        uint64_t place = 0;
        if (block->has_places) memcpy(&place, row_place(routed, next), sizeof place);
        *writes++ = (Write){prefix, pair, tag.row & 1 ? 0 : stamp, run->journal_offset + place};
      }
    }
    // There are too many runs for the processor to follow by itself.
    prefetch_past(routed->tags + next, 64), prefetch_past(routed->tags + next, 128);
    prefetch_past(routed->starts + end, 32);
    if (block->has_places) prefetch_past(row_place(routed, next), 64), prefetch_past(row_place(routed, next), 128);
  }
  return writes == limit ? STATUS_OK : STATUS_MALFORMED;
}

// A partition will hold at least the keys put into it, so a bulk load finds its levels placed.
static void deepen_for(Tree *tree, const Write *writes, size_t count) {
  for (const Write *end = writes + count; writes < end;) {
    uint64_t partition = writes->prefix >> (64 - PARTITION_BITS), puts = 0;
    for (; writes < end && writes->prefix >> (64 - PARTITION_BITS) == partition; writes++) puts += writes->stamp != 0;
    tree_deepen(tree, (unsigned)partition, puts > tree->key_count[partition] ? puts : tree->key_count[partition]);
    if (tree->options.keeps_values) shortcuts_spread(tree, (unsigned)partition);
  }
}

static Status write_sorted(Updater *updater, size_t count) {
  deepen_for(updater->tree, updater->sorter.writes.items, count);
  return updater_write(updater, updater->sorter.writes.items, count);
}

// Sorts the writes to the partitions from `*next` that make one batch, and moves `*next` past them.
static Status sort_batch(Sorter *sorter, const Block *block, const TreeOptions *options, unsigned *next, size_t *kept) {
  unsigned first = *next;
  uint64_t count = 0;
  while (*next < options->end_partition && count < MIN_BATCH_WRITES) count += block->sizes[(*next)++];
  Write *writes = count <= SIZE_MAX / 2 ? sorter_begin(sorter, (size_t)count) : NULL;
  if (!writes) return STATUS_OUT_OF_MEMORY;
  Status status = gather(block, first, *next, writes, (size_t)count);
  if (status == STATUS_OK) *kept = sorter_finish(sorter, (size_t)count, first, *next);
  return status;
}

static void list_root(RootList *roots, unsigned partition, const uint8_t *hash, uint64_t stamp) {
  memcpy(roots->hashes + roots->count * HASH_BYTES, hash, HASH_BYTES);
  roots->versions[roots->count] = stamp ? (double)(stamp >> SALT_DEPTH_BITS) : -1;
  roots->partitions[roots->count++] = (uint16_t)partition;
}

static Status finish(Updater *updater, const Block *block, unsigned first, unsigned end, RootList *roots) {
  Status status = updater_finish(updater);
  for (unsigned partition = first; partition < end; partition++) {
    Slot root = placed_slot(updater->tree, PARTITION_BITS, partition);
    if (block->sizes[partition] > 0) list_root(roots, partition, hash_of(root), *stamp_of(root));
  }
  return status;
}

// The depth at which a subtree gets about 16 writes; above it, a group has too few nodes for the lanes.
static unsigned choose_subtree_bits(uint64_t write_count, unsigned partition_count) {
  return PARTITION_BITS + 63 - leading_zeros(write_count / partition_count / 16 | 1);
}

Status block_apply(Updater *updater, const Run *runs, size_t run_count, unsigned subtree_bits, RootList *roots) {
  const TreeOptions *options = &updater->tree->options;
  Block block = {.runs = runs, .run_count = run_count, .has_places = options->keeps_history};
  measure(&block, options);
  if (subtree_bits == AUTOMATIC_SUBTREE_BITS) {
    subtree_bits = choose_subtree_bits(block.total, options->end_partition - options->first_partition);
  }
  updater->subtree_bits = subtree_bits > PARTITION_BITS ? subtree_bits : PARTITION_BITS;
  for (unsigned next = options->first_partition; next < options->end_partition;) {
    size_t count;
    Status status = sort_batch(&updater->sorter, &block, options, &next, &count);
    if (status == STATUS_OK) status = write_sorted(updater, count);
    if (status != STATUS_OK) return status;
  }
  return finish(updater, &block, options->first_partition, options->end_partition, roots);
}

Status block_speculate(LayerBuilder *builder, Sorter *sorter, const Run *runs, size_t run_count, RootList *roots) {
  const TreeOptions *options = &builder->tree->options;
  Block block = {.runs = runs, .run_count = run_count};
  measure(&block, options);
  Status status = layer_begin(builder);
  for (unsigned next = options->first_partition; next < options->end_partition && status == STATUS_OK;) {
    size_t count;
    status = sort_batch(sorter, &block, options, &next, &count);
    if (status == STATUS_OK) status = layer_write(builder, sorter->writes.items, count);
  }
  for (unsigned partition = options->first_partition; partition < options->end_partition; partition++) {
    if (status != STATUS_OK || block.sizes[partition] == 0) continue;
    const uint8_t *hash;
    uint64_t stamp = layer_root(builder, partition, &hash);
    list_root(roots, partition, hash, stamp);
  }
  return status;
}

Status block_restore(Updater *updater, const LeafList *leaves, RootList *roots) {
  if (leaves->count == 0) return STATUS_OK;
  Write *writes = sorter_begin(&updater->sorter, leaves->count);
  if (!writes) return STATUS_OUT_OF_MEMORY;
  Block block = {.total = leaves->count};
  unsigned first = PARTITION_COUNT, end = 0;
  for (size_t i = 0; i < leaves->count; i++) {
    const uint8_t *pair = leaves->pairs + i * PAIR_BYTES;
    uint64_t prefix = prefix_of(pair) & TAGGED_MASK;
    double version = leaves->versions[i], offset = leaves->rows ? leaves->rows[2 * i + 1] : 0;
    if (!(version >= -1 && version < 0x1p52 && offset >= 0 && offset < 0x1p53)) return STATUS_MALFORMED;
    writes[i] =
        (Write){prefix, pair, version < 0 ? 0 : (uint64_t)version << SALT_DEPTH_BITS | NEW_LEAF, (uint64_t)offset};
    unsigned partition = (unsigned)(prefix >> (64 - PARTITION_BITS));
    block.sizes[partition]++;
    if (partition < first) first = partition;
    if (partition >= end) end = partition + 1;
  }
  if (first < updater->tree->options.first_partition || end > updater->tree->options.end_partition)
    return STATUS_MALFORMED;
  updater->subtree_bits = choose_subtree_bits(block.total, end - first);
  Status status = write_sorted(updater, sorter_finish(&updater->sorter, leaves->count, first, end));
  return status == STATUS_OK ? finish(updater, &block, first, end, roots) : status;
}
