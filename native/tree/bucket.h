// Makes buckets from old leaves and new writes.
#ifndef ALDBARAN_BUCKET_H
#define ALDBARAN_BUCKET_H

#include "builder.h"

// A leaf to be: an old one, or else a write.
typedef struct {
  const uint8_t *pair;
  const Write *write;
  // That of the fork between it and the next item.
  uint64_t fork_place;
} Item;

// The commonest edit: a put to a key that the bucket has. False if the write is no such one.
bool bucket_overwrite(Builder *builder, Ref bucket, const Write *write, Piece *piece);

// The leaves of a bucket after the writes, in order, until the next call. NULL if the writes change nothing.
Item *bucket_apply(Builder *builder, Ref bucket, const Write *first, const Write *end, size_t *count);

// From at most BUCKET_LEAVES items.
void bucket_make(Builder *builder, const Item *items, size_t count, Piece *piece);

// One bucket from the two sides of a branch, which have changed.
void bucket_merge(Builder *builder, Ref left, Ref right, Piece *piece);

#endif
