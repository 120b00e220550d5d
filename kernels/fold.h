/* A fold takes a mode's indices into a few buckets, with random signs: a CountSketch.
 *
 * Each run of `buckets` consecutive indices lands on all the buckets, rotated by a random amount.
 * So neighbours never collide, distant indices collide only by chance, and the work is vector
 * additions. With as many buckets as indices it is the identity. */
#pragma once

#include "kernels/dtype.h"
#include "kernels/random.h"

typedef struct cpr_fold {
    uint64_t key;
    size_t size, buckets;
} cpr_fold;

static inline size_t cpr_fold_bucket(const cpr_fold *fold, size_t i)
{
    size_t k = fold->buckets;
    return k == fold->size ? i : (i + cpr_random_below(fold->key, 2 * (i / k), k)) % k;
}

static inline bool cpr_fold_negates(const cpr_fold *fold, size_t i)
{
    return fold->buckets != fold->size && cpr_random(fold->key, 2 * (i / 64) + 1) >> i % 64 & 1;
}

/* out (outer x buckets x inner) = the fold of in (outer x count x inner), whose middle axis holds
 * the indices from `start` on. */
void cpr_fold_apply(const cpr_fold *fold, cpr_precision precision, size_t start, size_t outer,
                    size_t count, size_t inner, const void *in, void *out);
