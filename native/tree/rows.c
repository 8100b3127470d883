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
  enum { ROW_LINES = 20, PAIR_LINES = 18 };
  uintptr_t *hints = hasher->message_lanes.hints;
  const uintptr_t pairs = (uintptr_t)routed->pairs + (uintptr_t)rows_done * PAIR_BYTES;
  for (int i = 0; i < ROW_LINES; i++) hints[5 * i] = (uintptr_t)next_row + 1024 + 64 * i;
  for (int i = 0; i < PAIR_LINES; i++) hints[5 * i + 2] = pairs + 64 * i;
  for (int i = 0; i < 3; i++) hints[5 * (ROW_LINES + i)] = (uintptr_t)(routed->tags + rows_done) + 64 * i;
}

// The rows that are still to be hashed, and where their hashes and their Tag.row go.
typedef struct {
  const uint8_t *start, *next, *end;
  HashedRow *hashed;
  uint32_t *places;
  uint32_t done, count;
} RowReader;

// Hashes rows for as long as each key and value fits one block, as most do. These go straight into the lanes.
static void hash_short_rows(Hasher *hasher, RowReader *reader, const Routed *routed) {
  enum { READ_BYTES = 2 + 2 * BLOCK_BYTES };
  const uint8_t *const start = reader->start, *next = reader->next, *const end = reader->end;
  HashedRow *const hashed = reader->hashed;
  uint32_t *const places = reader->places;
  uint32_t i = reader->done;
  unsigned lane = 0;
  for (const uint32_t count = reader->count; i < count && end - next >= READ_BYTES; i++) {
    const uint32_t key_bytes = next[0], value_field = next[1], has_value = value_field > 0;
    if (key_bytes > BLOCK_BYTES || value_field > BLOCK_BYTES + 1) break;
    places[i] = (uint32_t)(next - start) * 2 + 1 - has_value;
    hasher_set_message(hasher, lane, next + 2, key_bytes, hashed[i].pair);
    if (++lane == LANE_COUNT) hint_ahead(hasher, next, routed, i), hasher_flush_messages(hasher, LANE_COUNT), lane = 0;
    hasher_set_message(hasher, lane, next + 2 + key_bytes, value_field - 1, hashed[i].pair + HASH_BYTES);
    if ((lane += has_value) == LANE_COUNT)
      hint_ahead(hasher, next, routed, i), hasher_flush_messages(hasher, LANE_COUNT), lane = 0;
    next += 2 + key_bytes + value_field - has_value;
  }
  hasher_flush_messages(hasher, lane);
  reader->next = next, reader->done = i;
}

// Hashes the next rows, of any size. Messages of several blocks end at different times, so there are many in waiting
// to refill their lanes.
static bool hash_any_rows(Hasher *hasher, RowReader *reader, const Routed *routed) {
  enum { BATCH_MESSAGES = 512 };
  Message messages[BATCH_MESSAGES + 1];
  size_t queued = 0;
  const uint8_t *next = reader->next, *end = reader->end;
  for (; reader->done < reader->count && queued < BATCH_MESSAGES; reader->done++) {
    Row row;
    if (!row_read(next, end, &row)) return false;
    uint8_t *pair = reader->hashed[reader->done].pair;
    reader->places[reader->done] = (uint32_t)(next - reader->start) * 2 + row.is_delete;
    messages[queued++] = (Message){row.key, pair, row.key_bytes};
    messages[queued] = (Message){row.key + row.key_bytes, pair + HASH_BYTES, row.value_bytes};
    queued += !row.is_delete;
    next = row.key + row.key_bytes + row.value_bytes;
  }
  hint_ahead(hasher, reader->next = next, routed, reader->done);
  hasher_digest(hasher, messages, queued, end);
  return true;
}

Status rows_route(Hasher *hasher, Scratch *scratch, const uint8_t *rows, size_t length, const Routed *routed) {
  uint32_t count = routed->count, next[2 * ROW_BYTE_STARTS] = {0}, *bytes = next + ROW_BYTE_STARTS;
  if (length > INT32_MAX) return STATUS_MALFORMED;
  if (!scratch_reserve(scratch, (size_t)count + 1, sizeof(HashedRow) + sizeof(uint32_t))) return STATUS_OUT_OF_MEMORY;
  HashedRow *hashed = scratch->items;
  uint32_t *places = (uint32_t *)(hashed + count);
  RowReader reader = {rows, rows, rows + length, hashed, places, 0, count};
  while (reader.done < count) {
    hash_short_rows(hasher, &reader, routed);
    if (!hash_any_rows(hasher, &reader, routed)) return STATUS_MALFORMED;
  }
  if (reader.next != reader.end) return STATUS_MALFORMED;

  places[count] = (uint32_t)length * 2;
  for (uint32_t i = 0; i < count; i++) {
    uint64_t after = (prefix_of(hashed[i].pair) >> (64 - PARTITION_BITS)) + 1;
    next[after]++, bytes[after] += (places[i + 1] >> 1) - (places[i] >> 1);
  }
  for (unsigned p = 0; p < PARTITION_COUNT; p++) next[p + 1] += next[p], bytes[p + 1] += bytes[p];
  memcpy(routed->starts, next, sizeof next);
  for (uint32_t i = 0; i < count; i++) {
    uint64_t prefix = prefix_of(hashed[i].pair);
    uint32_t at = next[prefix >> (64 - PARTITION_BITS)]++;
    memcpy(routed->pairs + (size_t)at * PAIR_BYTES, hashed[i].pair, PAIR_BYTES);
    routed->tags[at] = (Tag){places[i], (uint32_t)(prefix >> (64 - TAGGED_BITS))};
  }
  return STATUS_OK;
}

bool pages_write(const Pages *pages, uint64_t offset, const uint8_t *source, size_t length) {
  uint64_t page = offset / pages->payload_bytes, within = offset - page * pages->payload_bytes;
  for (size_t count; length > 0; source += count, length -= count, page++, within = 0) {
    uint64_t at = page * pages->page_bytes + within;
    count = (size_t)(pages->payload_bytes - within < length ? pages->payload_bytes - within : length);
    if (at + count > pages->size) return false;
    memmove(pages->bytes + at, source, count);
  }
  return true;
}

// The runs are in shared memory, so no index in them is trusted.
Status rows_group(const uint8_t *rows, size_t length, const Routed *routed, unsigned first, unsigned end,
                  double *cursors, const Pages *pages, double shift) {
  enum { LOOKAHEAD_ROWS = 12 };
  uint32_t next = routed->starts[first];
  for (unsigned partition = first; partition < end; partition++) {
    uint32_t stop = routed->starts[partition + 1];
    double cursor = cursors[partition];
    if (stop > routed->count || !(cursor >= 0 && cursor < 0x1p44 && cursor + shift >= 0 && shift < 0x1p44))
      return STATUS_MALFORMED;
    uint64_t place = (uint64_t)cursor, offset = (uint64_t)(cursor + shift) - place;
    for (; next < stop; next++) {
      if (next + LOOKAHEAD_ROWS < routed->count) {
        size_t ahead = routed->tags[next + LOOKAHEAD_ROWS].row >> 1;
        prefetch_past(rows, ahead), prefetch_past(rows, ahead + 64);
      }
      size_t start = routed->tags[next].row >> 1;
      Row row;
      if (start > length || !row_read(rows + start, rows + length, &row)) return STATUS_MALFORMED;
      size_t row_bytes = (size_t)(row.key - (rows + start)) + row.key_bytes + row.value_bytes;
      if (!pages_write(pages, place + offset, rows + start, row_bytes)) return STATUS_MALFORMED;
      memcpy(row_place(routed, next), &place, sizeof place);
      place += row_bytes;
    }
    cursors[partition] = (double)place;
  }
  return STATUS_OK;
}
