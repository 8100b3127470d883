// The compression function, written once. The including file defines KERNEL, Vector, VECTOR_LANES, load_words, splat,
// add, exclusive_or, ROTATE, load_blocks and store_states for its instruction set.

// A kernel may define these to steer the compiler. Where the state does not fit the registers, the third row can best
// afford to wait for memory. A message word must be added first, as the other term is only just computed.
#ifndef KEEP_IN_MEMORY
#define KEEP_IN_MEMORY(vector) (void)0
#endif
#ifndef COMPUTE_NOW
#define COMPUTE_NOW(vector) (void)0
#endif

static const uint8_t SCHEDULE[10][16] = {
    {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}, {14, 10, 4, 8, 9, 15, 13, 6, 1, 12, 0, 2, 11, 7, 5, 3},
    {11, 8, 12, 0, 5, 2, 15, 13, 10, 14, 3, 6, 7, 1, 9, 4}, {7, 9, 3, 1, 13, 12, 11, 14, 2, 6, 5, 10, 4, 0, 15, 8},
    {9, 0, 5, 7, 2, 4, 10, 15, 14, 1, 11, 12, 6, 8, 3, 13}, {2, 12, 6, 10, 0, 11, 8, 3, 4, 13, 7, 5, 15, 14, 1, 9},
    {12, 5, 1, 15, 14, 13, 4, 10, 0, 7, 6, 3, 9, 2, 8, 11}, {13, 11, 7, 14, 12, 1, 3, 9, 5, 0, 15, 4, 8, 6, 2, 10},
    {6, 15, 14, 9, 11, 3, 0, 8, 12, 2, 13, 7, 1, 4, 10, 5}, {10, 2, 8, 4, 7, 6, 1, 5, 15, 11, 9, 14, 3, 12, 13, 0}};

// One step of G in all four columns (or diagonals) of each vector, so that neighbouring instructions are independent.
#define IN_EACH_COLUMN(step) \
  UNROLL for (int way = 0; way < ways; way++) { \
    UNROLL for (int column = 0; column < 4; column++) { \
      Vector *a = &work[way][column], *b = &work[way][4 + (column + skew) % 4]; \
      Vector *c = &work[way][8 + (column + 2 * skew) % 4]; \
      Vector *d = &work[way][12 + (column + 3 * skew) % 4]; \
      (void)a, (void)b, (void)c, (void)d; \
      step; \
    } \
  }

#define HALF_MIX(word, first_rotation, second_rotation) \
  IN_EACH_COLUMN(*a = add(*a, message[way][SCHEDULE[round][8 * skew + 2 * column + word]]); COMPUTE_NOW(*a); \
                 *a = add(*a, *b)) \
  IN_EACH_COLUMN(*d = ROTATE(exclusive_or(*d, *a), first_rotation)) \
  IN_EACH_COLUMN(Vector sum = add(*c, *d); *c = sum; if (c != &work[way][11]) KEEP_IN_MEMORY(*c); \
                 *b = ROTATE(exclusive_or(*b, sum), second_rotation))

// The share of these lanes' prefetches that falls to one of the 40 half mixes.
KERNEL void issue_hints(const uintptr_t *hints, unsigned first, const int ways, const int step) {
  const int count = HINTS_PER_LANE * ways * VECTOR_LANES;
  UNROLL for (int i = step * count / 40; i < (step + 1) * count / 40; i++)
      PREFETCH((const void *)hints[(size_t)first * HINTS_PER_LANE + i]);
}

// Compresses `ways` (1 or 2) vectors of lanes side by side. Do not instantiate it for each kind of block: GCC hoists
// what the copies share and then spills the state, which costs twice the time.
KERNEL void compress_vectors(const Lanes *lanes, unsigned first, const int ways) {
  Vector message[2][16], work[2][16];
  UNROLL for (int way = 0; way < ways; way++) {
    load_blocks(message[way], lanes, first + way * VECTOR_LANES, lanes->has_lengths);
  }
  UNROLL for (int way = 0; way < ways; way++) {
    unsigned lane = first + way * VECTOR_LANES;
    UNROLL for (int i = 0; i < 8; i++) {
      work[way][i] = load_words(&lanes->state[i][lane]);
      work[way][8 + i] = splat(INITIAL_STATE[i]);
    }
    work[way][12] = exclusive_or(work[way][12], load_words(&lanes->counter[lane]));
    work[way][14] = exclusive_or(work[way][14], load_words(&lanes->final_flag[lane]));
  }
  UNROLL for (int round = 0; round < 10; round++) {
    UNROLL for (int skew = 0; skew < 2; skew++) {
      issue_hints(lanes->hints, first, ways, 4 * round + 2 * skew);
      HALF_MIX(0, 16, 12)
      issue_hints(lanes->hints, first, ways, 4 * round + 2 * skew + 1);
      HALF_MIX(1, 8, 7)
    }
  }
  UNROLL for (int way = 0; way < ways; way++) {
    unsigned lane = first + way * VECTOR_LANES;
    UNROLL for (int i = 0; i < 8; i++) {
      work[way][i] = exclusive_or(exclusive_or(work[way][i], work[way][8 + i]), load_words(&lanes->state[i][lane]));
    }
    store_states(work[way], &lanes->output[lane]);
  }
}

// Compresses the first `count` lanes, `ways` vectors at a time.
KERNEL void compress_lanes(const Lanes *lanes, unsigned count, const int ways) {
  for (unsigned first = 0; first < count; first += ways * VECTOR_LANES) compress_vectors(lanes, first, ways);
}
