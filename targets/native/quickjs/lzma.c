/* The names are those of the LZMA specification. The whole output serves as the dictionary. */
#include "lzma.h"

#include <stdbool.h>

enum { PROBABILITY_BITS = 11, ADAPTATION_SHIFT = 5, LITERAL_CONTEXT_BITS = 3 };
enum { STATES = 12, FIRST_STATE_AFTER_MATCH = 7 };
enum { MIN_MATCH = 2, FIRST_DIRECT_SLOT = 14, ALIGN_BITS = 4 };

typedef uint16_t probability;

struct length_model {
  probability is_not_low, is_high, low[8], middle[8], high[256];
};

struct model {
  probability is_match[STATES], is_rep[STATES], is_rep0_long[STATES];
  probability is_not_rep0[STATES], is_not_rep1[STATES], is_not_rep2[STATES];
  probability slots[4][64], distances[115], alignment[1 << ALIGN_BITS];
  struct length_model match_length, rep_length;
  probability literals[1 << LITERAL_CONTEXT_BITS][0x300];
};

struct range_decoder {
  const uint8_t *next;
  uint32_t range, code;
};

static inline void normalize(struct range_decoder *decoder) {
  if (decoder->range >> 24)
    return;
  decoder->range <<= 8;
  decoder->code = decoder->code << 8 | *decoder->next++;
}

/* Inlined, so that the decoder's state stays in registers. */
__attribute__((always_inline)) static inline unsigned read_bit(struct range_decoder *decoder,
                                                               probability *of_zero) {
  normalize(decoder);
  uint32_t bound = (decoder->range >> PROBABILITY_BITS) * *of_zero;
  if (decoder->code < bound) {
    decoder->range = bound;
    *of_zero += ((1 << PROBABILITY_BITS) - *of_zero) >> ADAPTATION_SHIFT;
    return 0;
  }
  decoder->range -= bound;
  decoder->code -= bound;
  *of_zero -= *of_zero >> ADAPTATION_SHIFT;
  return 1;
}

static inline unsigned read_tree(struct range_decoder *decoder, probability *tree, int bits) {
  unsigned node = 1;
  while (!(node >> bits))
    node = node << 1 | read_bit(decoder, &tree[node]);
  return node - (1 << bits);
}

/* The lowest bit comes first. */
static inline unsigned read_reverse_tree(struct range_decoder *decoder, probability *tree,
                                         int bits) {
  unsigned node = 1, value = 0;
  for (int i = 0; i < bits; i++) {
    unsigned bit = read_bit(decoder, &tree[node]);
    node = node << 1 | bit;
    value |= bit << i;
  }
  return value;
}

static uint32_t read_direct_bits(struct range_decoder *decoder, int bits) {
  uint32_t value = 0;
  while (bits-- > 0) {
    normalize(decoder);
    decoder->range >>= 1;
    bool is_set = decoder->code >= decoder->range;
    decoder->code -= is_set ? decoder->range : 0;
    value = value << 1 | is_set;
  }
  return value;
}

/* After a match, the byte that would have continued it predicts this one, until they differ. */
static uint8_t read_literal(struct range_decoder *decoder, probability *tree,
                            const uint8_t *match) {
  unsigned node = 1;
  for (int shift = 7; match && shift >= 0; shift--) {
    unsigned expected = *match >> shift & 1;
    node = node << 1 | read_bit(decoder, &tree[((1 + expected) << 8) + node]);
    if ((node & 1) != expected)
      break;
  }
  while (node < 0x100)
    node = node << 1 | read_bit(decoder, &tree[node]);
  return node;
}

static unsigned read_length(struct range_decoder *decoder, struct length_model *model) {
  if (!read_bit(decoder, &model->is_not_low))
    return MIN_MATCH + read_tree(decoder, model->low, 3);
  if (!read_bit(decoder, &model->is_high))
    return MIN_MATCH + 8 + read_tree(decoder, model->middle, 3);
  return MIN_MATCH + 16 + read_tree(decoder, model->high, 8);
}

/* 0 stands for the byte before. */
static uint32_t read_distance(struct range_decoder *decoder, struct model *model, unsigned length) {
  unsigned slot = read_tree(decoder, model->slots[length < 5 ? length - MIN_MATCH : 3], 6);
  if (slot < 4)
    return slot;
  int bits = (slot >> 1) - 1;
  uint32_t base = (2 | (slot & 1)) << bits;
  if (slot < FIRST_DIRECT_SLOT)
    return base + read_reverse_tree(decoder, model->distances + base - slot, bits);
  base += read_direct_bits(decoder, bits - ALIGN_BITS) << ALIGN_BITS;
  return base + read_reverse_tree(decoder, model->alignment, ALIGN_BITS);
}

/* Which of the last four distances is repeated. */
static int read_rep(struct range_decoder *decoder, struct model *model, int state) {
  if (!read_bit(decoder, &model->is_not_rep0[state]))
    return 0;
  if (!read_bit(decoder, &model->is_not_rep1[state]))
    return 1;
  return 2 + read_bit(decoder, &model->is_not_rep2[state]);
}

static void put_first(uint32_t *reps, int vacated, uint32_t distance) {
  for (int i = vacated; i > 0; i--)
    reps[i] = reps[i - 1];
  reps[0] = distance;
}

/* Gives the match's length, and leaves its distance in `reps[0]`. */
static unsigned read_match(struct range_decoder *decoder, struct model *model, int *state,
                           uint32_t *reps) {
  bool follows_literal = *state < FIRST_STATE_AFTER_MATCH;
  if (!read_bit(decoder, &model->is_rep[*state])) {
    unsigned length = read_length(decoder, &model->match_length);
    put_first(reps, 3, read_distance(decoder, model, length));
    *state = follows_literal ? 7 : 10;
    return length;
  }
  int rep = read_rep(decoder, model, *state);
  if (rep == 0 && !read_bit(decoder, &model->is_rep0_long[*state])) {
    *state = follows_literal ? 9 : 11;
    return 1;
  }
  put_first(reps, rep, reps[rep]);
  *state = follows_literal ? 8 : 11;
  return read_length(decoder, &model->rep_length);
}

void lzma_unpack(const uint8_t *packed, uint8_t *out, size_t length) {
  union {
    struct model model;
    probability all[sizeof(struct model) / sizeof(probability)];
  } probabilities;
  for (size_t i = 0; i < sizeof probabilities / sizeof(probability); i++)
    probabilities.all[i] = 1 << (PROBABILITY_BITS - 1);
  struct model *model = &probabilities.model;
  struct range_decoder decoder = {.next = packed + 1, .range = UINT32_MAX};
  for (int i = 0; i < 4; i++)
    decoder.code = decoder.code << 8 | *decoder.next++;

  uint32_t reps[4] = {0};
  int state = 0;
  for (uint8_t *at = out, *end = out + length; at < end;) {
    if (read_bit(&decoder, &model->is_match[state])) {
      unsigned count = read_match(&decoder, model, &state, reps);
      for (const uint8_t *from = at - reps[0] - 1; count > 0; count--)
        *at++ = *from++;
    } else {
      probability *tree = model->literals[at > out ? at[-1] >> (8 - LITERAL_CONTEXT_BITS) : 0];
      const uint8_t *match = state < FIRST_STATE_AFTER_MATCH ? NULL : at - reps[0] - 1;
      *at++ = read_literal(&decoder, tree, match);
      state = state < 4 ? 0 : state < 10 ? state - 3 : state - 6;
    }
  }
}
