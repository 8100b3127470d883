#include "prove.h"

#include "cursor.h"

enum { KEY_PROOF = 1, MULTIPROOF = 2, RANGE_PROOF = 3, WITNESS = 5 };
enum { TAG_EMPTY, TAG_CLOSED, TAG_LEAF, TAG_INNER };
enum { MAX_VARINT_BYTES = 8, MAX_NODE_BYTES = 2 + MAX_VARINT_BYTES + PAIR_BYTES, MAX_HEADER_BYTES = 16, LOOKAHEAD = 6 };

// A subtree: a position in the top, or else below it a cursor. Its stamp and its hash are the cursor's either way.
typedef struct {
  Cursor at;
  unsigned top_position;
} Spot;

typedef struct {
  // A leaf's key hash and value hash, or NULL for an inner node.
  const uint8_t *pair;
  unsigned depth;
  uint64_t version;
  Spot children[2];
} Opened;

static inline uint64_t version_at(const Spot *spot) { return spot->at.stamp >> SALT_DEPTH_BITS; }

static inline void enter_top(const Prover *prover, unsigned position, Spot *spot) {
  const double version = prover->top_versions[position];
  spot->at.hash = prover->top_hashes + position * HASH_BYTES, spot->top_position = position;
  spot->at.stamp = version >= 0 && version < 0x1p52 ? (uint64_t)(int64_t)version << SALT_DEPTH_BITS | STAMP_PRESENT : 0;
}

// Gives a leaf its pair, and any other spot its two sides, of which one may be empty. False if it is not in the state.
ALWAYS_INLINE bool split(const Prover *prover, const Spot *spot, Opened *node) {
  const unsigned position = spot->top_position;
  node->pair = NULL;
  if (position > 0 && position < PARTITION_COUNT) {
    for (unsigned side = 0; side < 2; side++) enter_top(prover, 2 * position + side, &node->children[side]);
    return node->depth = 63 - leading_zeros(position), true;
  }
  Cursor root, sides[2];
  const Cursor *at = position ? (root = partition_cursor(prover->state, position - PARTITION_COUNT), &root) : &spot->at;
  if (!at->stamp) return false;
  if (is_at_leaf(at)) return node->pair = leaf_at(prover->layout, at->ref, at->first)->pair, true;
  node->depth = cursor_split(prover->layout, at, sides);
  for (unsigned side = 0; side < 2; side++) node->children[side] = (Spot){sides[side], 0};
  return true;
}

// The node that a filled spot stands for. If the top does not fit the state, that is a failure and any leaf.
static void open_spot(Prover *prover, const Spot *spot, Opened *node) {
  static const uint8_t no_pair[PAIR_BYTES];
  node->version = version_at(spot);
  for (Spot filled; spot->at.stamp && split(prover, spot, node); spot = &filled) {
    if (node->pair || (node->children[0].at.stamp && node->children[1].at.stamp)) return;
    filled = node->children[!node->children[0].at.stamp];
  }
  prover->status = STATUS_MALFORMED, node->pair = no_pair;
}

// A bucket keeps few hashes or none, so the others are made here.
static void hash_subtree(Prover *prover, const Cursor *at, uint8_t *output) {
  if (at->hash) {
    memcpy(output, at->hash, HASH_BYTES);
    return;
  }
  uint8_t halves[2][HASH_BYTES];
  const uint8_t *pair = leaf_at(prover->layout, at->ref, at->first)->pair;
  unsigned depth = LEAF_DEPTH;
  if (!is_at_leaf(at)) {
    Cursor sides[2];
    depth = cursor_split(prover->layout, at, sides), pair = halves[0];
    for (unsigned side = 0; side < 2; side++) hash_subtree(prover, &sides[side], halves[side]);
  }
  hasher_set_lane(prover->hasher, 0, pair, (at->stamp & STAMP_VERSION) | depth, output);
  hasher_flush(prover->hasher, 1);
}

static inline bool make_room(Prover *prover, size_t bytes) {
  if (!scratch_reserve(&prover->output, prover->length + bytes, 1)) prover->status = STATUS_OUT_OF_MEMORY;
  return prover->status == STATUS_OK;
}

static inline void append(Prover *prover, const uint8_t *bytes, size_t count) {
  if (make_room(prover, count))
    memcpy((uint8_t *)prover->output.items + prover->length, bytes, count), prover->length += count;
}

static inline void append_byte(Prover *prover, unsigned byte) { append(prover, &(uint8_t){(uint8_t)byte}, 1); }

static inline void append_fields(Prover *prover, const Opened *node) {
  if (!make_room(prover, MAX_NODE_BYTES)) return;
  uint8_t *start = prover->output.items, *next = start + prover->length;
  if (!node->pair) *next++ = (uint8_t)node->depth;
  prover->length = (size_t)(write_varint(next, node->version) - start);
  if (node->pair) append(prover, node->pair, PAIR_BYTES);
}

static inline void append_hash(Prover *prover, const Spot *spot) {
  if (!make_room(prover, HASH_BYTES)) return;
  hash_subtree(prover, &spot->at, (uint8_t *)prover->output.items + prover->length);
  prover->length += HASH_BYTES;
}

static inline void append_closed(Prover *prover, const Spot *spot) {
  append_byte(prover, TAG_CLOSED), append_hash(prover, spot);
}

static inline void append_open(Prover *prover, const Spot *spot, Opened *node) {
  open_spot(prover, spot, node);
  append_byte(prover, node->pair ? TAG_LEAF : TAG_INNER), append_fields(prover, node);
}

// A count is known only after what it counts, which began at `start`. Returns where the header now ends.
static size_t insert_header(Prover *prover, size_t start, unsigned kind, uint64_t count, size_t spare_bytes) {
  uint8_t header[MAX_HEADER_BYTES] = {(uint8_t)kind};
  size_t size = (size_t)(write_varint(header + 1, count) - header) + spare_bytes;
  if (!make_room(prover, size)) return 0;
  uint8_t *body = (uint8_t *)prover->output.items + start;
  memmove(body + size, body, prover->length - start), memcpy(body, header, size);
  prover->length += size;
  return start + size;
}

// Each round goes one block further down than the one before. Inlined by force, as GCC drops the calls to a function
// that does nothing but prefetch.
ALWAYS_INLINE void prefetch_path(const Prover *prover, uint64_t prefix, size_t round) {
  const unsigned partition = (unsigned)(prefix >> (64 - PARTITION_BITS));
  Ref ref = prover->state->roots[partition];
  unsigned depth = PARTITION_BITS, levels = first_levels(partition);
  for (; round > 0 && is_node(ref); round--, depth += levels, levels = NODE_LEVELS)
    ref = child_toward(prover->layout, ref, (unsigned)(prefix << depth >> (64 - NODE_LEVELS)));
  if (round == 0) prefetch_block(prover->layout, ref);
}

static Spot root_of(const Prover *prover) {
  Spot root = {0};
  enter_top(prover, 1, &root);
  return root;
}

void prove_keys(Prover *prover, const uint8_t *key_hashes, size_t count, uint32_t *ends) {
  // With the scratch's margin, one proof then fits the C library's quickest size of allocation.
  enum { USUAL_PROOF_BYTES = 680 };
  const Spot root = root_of(prover);
  make_room(prover, count * USUAL_PROOF_BYTES);
  for (size_t next = 0; next < count + LOOKAHEAD; next++) {
    for (size_t round = 0; round < LOOKAHEAD; round++)
      if (next - round < count) prefetch_path(prover, prefix_of(key_hashes + (next - round) * HASH_BYTES), round);
    size_t i = next - LOOKAHEAD;
    if (i >= count) continue;
    size_t start = prover->length, node_count = 0;
    // Each step's spot lies in the node before, so two nodes take turns and no spot is copied.
    Opened nodes[2];
    for (const Spot *at = &root; at->at.stamp;) {
      Opened *node = &nodes[node_count++ & 1];
      open_spot(prover, at, node), append_fields(prover, node);
      if (node->pair) break;
      unsigned side = bit_at(key_hashes + i * HASH_BYTES, node->depth);
      append_hash(prover, &node->children[!side]);
      at = &node->children[side];
    }
    insert_header(prover, start, KEY_PROOF, node_count, 0);
    ends[i] = (uint32_t)prover->length;
  }
}

// Puts first the writes whose paths turn left, and returns the others. Those that left the tree above may be out of
// order.
static inline Write *part(Write *first, Write *end, unsigned depth) {
  while (first < end) {
    if (!bits_of(first, depth, 1)) first++;
    else if (bits_of(--end, depth, 1) == 0) {
      Write left = *end;
      *end = *first, *first++ = left;
    }
  }
  return first;
}

// If the writes delete every leaf that has the subtree's version, the key hash of one of those.
static const uint8_t *find_wiped(Prover *prover, const Spot *spot, Write *first, Write *end) {
  const Write *removal = first;
  while (removal < end && !removal->is_delete) removal++;
  if (removal == end) return NULL;
  Opened node;
  open_spot(prover, spot, &node);
  for (; node.pair && removal < end; removal++) {
    if (removal->is_delete && departure(removal->pair, node.pair) == HASH_BITS) return node.pair;
  }
  if (node.pair) return NULL;
  Write *bounds[3] = {first, part(first, end, node.depth), end};
  const uint8_t *wiped = NULL;
  for (unsigned side = 0; side < 2; side++) {
    if (version_at(&node.children[side]) != node.version) continue;
    if (!(wiped = find_wiped(prover, &node.children[side], bounds[side], bounds[side + 1]))) break;
  }
  return wiped;
}

// Whether the parent may fall to the version of the child's sibling, which a witness must then open.
static bool loses_version(Prover *prover, const Opened *parent, const Spot *child, Write *first, Write *end) {
  const uint8_t *wiped = version_at(child) == parent->version ? find_wiped(prover, child, first, end) : NULL;
  for (; wiped && first < end; first++) {
    if (!first->is_delete && departure(first->pair, wiped) > parent->depth) return false;
  }
  return wiped != NULL;
}

typedef struct {
  Prover *prover;
  Write *writes;
  size_t count, prefetched_count;
} Paths;

static void append_paths(Paths *paths, const Spot *spot, Write *first, Write *end) {
  Prover *prover = paths->prover;
  for (size_t next; (next = paths->prefetched_count) < (size_t)(first - paths->writes) + LOOKAHEAD;
       paths->prefetched_count++) {
    for (size_t round = 0; round < LOOKAHEAD; round++)
      if (next - round < paths->count) prefetch_path(prover, paths->writes[next - round].prefix, round);
  }
  Opened node;
  append_open(prover, spot, &node);
  if (node.pair) return;
  Write *bounds[3] = {first, part(first, end, node.depth), end};
  for (unsigned side = 0; side < 2; side++) {
    if (bounds[side] < bounds[side + 1] || loses_version(prover, &node, &node.children[!side], first, end))
      append_paths(paths, &node.children[side], bounds[side], bounds[side + 1]);
    else append_closed(prover, &node.children[side]);
  }
}

void prove_paths(Prover *prover, Write *writes, size_t count, bool is_witness) {
  Spot root = root_of(prover);
  append_byte(prover, is_witness ? WITNESS : MULTIPROOF);
  if (!root.at.stamp) append_byte(prover, TAG_EMPTY);
  else if (count == 0 && !is_witness) append_closed(prover, &root);
  else append_paths(&(Paths){prover, writes, count, 0}, &root, writes, writes + count);
}

typedef struct {
  Prover *prover;
  const uint8_t *start, *end;
  uint64_t limit, count;
  bool is_done, is_cut;
} Page;

// Opens the path to the leaf `from`, or to the first one if that is NULL, and all after it until the page is done.
static void append_page(Page *page, const Spot *spot, const uint8_t *from) {
  if (page->is_done || page->prover->status != STATUS_OK) {
    append_closed(page->prover, spot);
    return;
  }
  Opened node;
  append_open(page->prover, spot, &node);
  if (!node.pair) {
    bool skips_left = from && bit_at(from, node.depth);
    if (skips_left) append_closed(page->prover, &node.children[0]);
    else append_page(page, &node.children[0], from);
    append_page(page, &node.children[1], skips_left ? from : NULL);
  } else if (memcmp(node.pair, page->end, HASH_BYTES) > 0) page->is_done = true;
  else if (memcmp(node.pair, page->start, HASH_BYTES) < 0) return;
  else if (page->count == page->limit) page->is_done = page->is_cut = true;
  else page->count++;
}

// The leaf that ends the path of `key_hash`, or with NULL the last leaf.
static const uint8_t *follow_path(Prover *prover, Spot at, const uint8_t *key_hash) {
  for (Opened node;; at = node.children[key_hash ? bit_at(key_hash, node.depth) : 1]) {
    open_spot(prover, &at, &node);
    if (node.pair) return node.pair;
  }
}

static const uint8_t *leaf_before(Prover *prover, Spot at, const uint8_t *key_hash) {
  // Nodes hold no prefix, so only a leaf shows at which depth the hash leaves the tree.
  unsigned depth = departure(key_hash, follow_path(prover, at, key_hash));
  Spot previous = {0};
  Opened node;
  for (; open_spot(prover, &at, &node), !node.pair && node.depth < depth;
       at = node.children[bit_at(key_hash, node.depth)]) {
    if (bit_at(key_hash, node.depth)) previous = node.children[0];
  }
  if (depth < HASH_BITS && bit_at(key_hash, depth)) previous = at;
  return previous.at.stamp ? follow_path(prover, previous, NULL) : NULL;
}

void prove_range(Prover *prover, const uint8_t *start, const uint8_t *end, uint64_t limit) {
  Page page = {prover, start, end, limit, 0, false, false};
  Spot root = root_of(prover);
  size_t first = prover->length;
  if (root.at.stamp) append_page(&page, &root, leaf_before(prover, root, start));
  else append_byte(prover, TAG_EMPTY);
  size_t header_end = insert_header(prover, first, RANGE_PROOF, page.count, 1);
  if (header_end > 0) ((uint8_t *)prover->output.items)[header_end - 1] = page.is_cut;
}
