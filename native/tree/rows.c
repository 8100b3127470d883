// A row is as src/snapshot/format/rows.ts defines it: key length, value length + 1 (0 deletes), key, value.
#include "rows.h"

static size_t write_header(uint8_t *target, uint32_t key_bytes, uint64_t value_field) {
  return (size_t)(write_varint(write_varint(target, key_bytes), value_field) - target);
}

size_t rows_max_bytes(const PackedWrites *writes) {
  uint8_t header[16];
  return write_header(header, writes->key_bytes, writes->value_bytes + 1ull) + writes->key_bytes + writes->value_bytes;
}

ALWAYS_INLINE size_t pack(const PackedWrites *writes, uint8_t *target, uint32_t key_bytes, uint32_t value_bytes) {
  const uint8_t *keys = writes->keys, *values = writes->values, *deletes = writes->deletes;
  uint8_t *next = target;
  for (size_t i = 0, count = writes->count; i < count; i++) {
    // The processor's own prefetcher stops at each page.
    prefetch_past(keys + i * key_bytes, 1024), prefetch_past(values + i * value_bytes, 1024), prefetch_past(next, 2048);
    bool is_delete = deletes && deletes[i];
    next += write_header(next, key_bytes, is_delete ? 0 : value_bytes + 1ull);
    memcpy(next, keys + i * key_bytes, key_bytes);
    // A delete's value is copied too and then overwritten, which is cheaper than a branch.
    memcpy(next + key_bytes, values + i * value_bytes, value_bytes);
    next += key_bytes + (is_delete ? 0 : (size_t)value_bytes);
  }
  return (size_t)(next - target);
}

size_t rows_pack(const PackedWrites *writes, uint8_t *target) {
  // The commonest widths get copies of a size that the compiler knows.
  if (writes->key_bytes == 32 && writes->value_bytes == 32) return pack(writes, target, 32, 32);
  return pack(writes, target, writes->key_bytes, writes->value_bytes);
}

typedef struct {
  uint8_t pair[PAIR_BYTES];
} HashedRow;

// While one batch is hashed, the rows of the next are fetched, and so is the memory that all of them are routed into.
static void hint_ahead(Hasher *hasher, const uint8_t *next_row, const Routed *routed, uint32_t rows_done) {
  enum { ROW_LINES = 24, PAIR_LINES = 20, TAG_LINES = 4 };
  const void **hints = hasher->message_lanes.hints;
  uintptr_t pairs = (uintptr_t)routed->pairs + (uintptr_t)rows_done * PAIR_BYTES;
  UNROLL for (int i = 0; i < ROW_LINES; i++) hints[4 * i] = (const void *)((uintptr_t)next_row + 1024 + 64 * i);
  UNROLL for (int i = 0; i < PAIR_LINES; i++) hints[4 * i + 2] = (const void *)(pairs - 64 * i);
  UNROLL for (int i = 0; i < TAG_LINES; i++) hints[4 * i + 1] =
      (const void *)((uintptr_t)(routed->tags + rows_done) - 64 * i);
}

// Hashes the rows into `hashed`, and notes each one's Tag.row.
static Status hash_rows(Hasher *hasher, const uint8_t *rows, size_t length, const Routed *routed, HashedRow *hashed,
                        uint32_t *places) {
  enum { MAX_BATCH_MESSAGES = 512 };
  Message messages[MAX_BATCH_MESSAGES + 1];
  size_t queued = 0, batch_size = LANE_COUNT;
  const uint8_t *next = rows, *end = rows + length;
  for (uint32_t i = 0, count = routed->count; i < count; i++) {
    Row row;
    if (!row_read(next, end, &row)) return STATUS_MALFORMED;
    places[i] = (uint32_t)(next - rows) * 2 + row.is_delete;
    messages[queued++] = (Message){row.key, hashed[i].pair, row.key_bytes};
    messages[queued] = (Message){row.key + row.key_bytes, hashed[i].pair + HASH_BYTES, row.value_bytes};
    queued += !row.is_delete;
    next = row.key + row.key_bytes + row.value_bytes;
    // Messages of several blocks end at different times, and need others in waiting to refill their lanes.
    if (row.key_bytes > BLOCK_BYTES || row.value_bytes > BLOCK_BYTES) batch_size = MAX_BATCH_MESSAGES;
    if (queued < batch_size) continue;
    hint_ahead(hasher, next, routed, i);
    // One message may be left over; it waits, so that the batch fills its lanes.
    hasher_digest(hasher, messages, batch_size, end);
    if ((queued -= batch_size) > 0) messages[0] = messages[batch_size];
    batch_size = LANE_COUNT;
  }
  hasher_digest(hasher, messages, queued, end);
  return next == end ? STATUS_OK : STATUS_MALFORMED;
}

Status rows_route(Hasher *hasher, Scratch *scratch, const uint8_t *rows, size_t length, const Routed *routed) {
  uint32_t count = routed->count, next[PARTITION_COUNT + 1] = {0};
  if (length > INT32_MAX) return STATUS_MALFORMED;
  if (!scratch_reserve(scratch, (size_t)count + 1, sizeof(HashedRow) + sizeof(uint32_t))) return STATUS_OUT_OF_MEMORY;
  HashedRow *hashed = scratch->items;
  uint32_t *places = (uint32_t *)(hashed + count);
  Status status = hash_rows(hasher, rows, length, routed, hashed, places);
  if (status != STATUS_OK) return status;

  for (uint32_t i = 0; i < count; i++) next[(prefix_of(hashed[i].pair) >> (64 - PARTITION_BITS)) + 1]++;
  for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) next[partition + 1] += next[partition];
  memcpy(routed->starts, next, sizeof next);
  for (uint32_t i = 0; i < count; i++) {
    uint64_t prefix = prefix_of(hashed[i].pair);
    uint32_t at = next[prefix >> (64 - PARTITION_BITS)]++;
    memcpy(routed->pairs + (size_t)at * PAIR_BYTES, hashed[i].pair, PAIR_BYTES);
    routed->tags[at] = (Tag){places[i], (uint32_t)(prefix >> (64 - TAGGED_BITS))};
  }
  return STATUS_OK;
}
