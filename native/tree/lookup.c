#include "lookup.h"

// Of a node, only the children are read.
ALWAYS_INLINE void prefetch_step(const Layout *layout, Ref ref) {
  if (is_node(ref)) PREFETCH(block_of(ref)), prefetch_past(block_of(ref), (sizeof(Ref) << NODE_LEVELS) - 1);
  else prefetch_block(layout, ref);
}

bool lookups_run(const Tree *tree, const State *state, bool follows_heirs, Lookup *lookups, size_t count) {
  const Layout *layout = &tree->layout;
  Ref refs[MAX_LOOKUPS];
  struct {
    uint16_t lookup, depth, next_depth;
  } walks[MAX_LOOKUPS];
  size_t walk_count = 0;
  for (size_t i = 0; i < count; i++) {
    const unsigned partition = partition_of(lookups[i].key_hash);
    const State *holder = state;
    while ((refs[i] = load_word(&holder->roots[partition])) == RELEASED && follows_heirs && holder->heir)
      holder = holder->heir;
    if (refs[i] == RELEASED || refs[i] == UNBUILT) return false;
    prefetch_step(layout, refs[i]);
    walks[walk_count].lookup = (uint16_t)i, walks[walk_count].depth = PARTITION_BITS;
    walks[walk_count].next_depth = (uint16_t)(PARTITION_BITS + first_levels(partition));
    walk_count += is_node(refs[i]);
  }
  while (walk_count > 0) {
    size_t kept = 0;
    for (size_t i = 0; i < walk_count; i++) {
      const uint16_t lookup = walks[i].lookup, next_depth = walks[i].next_depth;
      const Ref ref = child_toward(layout, refs[lookup], node_bits(lookups[lookup].key_hash, walks[i].depth));
      prefetch_step(layout, refs[lookup] = ref);
      walks[kept].lookup = lookup, walks[kept].depth = next_depth, walks[kept].next_depth = next_depth + NODE_LEVELS;
      kept += is_node(ref);
    }
    walk_count = kept;
  }
  for (size_t i = 0; i < count; i++) lookups[i].leaf = find_leaf(layout, refs[i], lookups[i].key_hash);
  return true;
}

bool lookups_begin(Tree *tree, const State *state, bool follows_heirs, Lookup *lookups, size_t count) {
  for (size_t i = 0; i < count; i++) {
    Partition *partition = &tree->partitions[partition_of(lookups[i].key_hash)];
    add_word(lookups[i].readers = &partition->readers[load_word(&partition->turn)], 1);
  }
  return !load_word(&tree->is_closed) && lookups_run(tree, state, follows_heirs, lookups, count);
}

void lookups_end(const Lookup *lookups, size_t count) {
  for (size_t i = 0; i < count; i++) add_word(lookups[i].readers, -1);
}
