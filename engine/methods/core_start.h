/* A short cut for tensors that are a CP model plus noise.
 *
 * Such a tensor lies, but for its noise, in the leading R singular directions of each mode. There
 * it is a core of R^N numbers, which the sketch gives, and on which the hundreds of iterations that
 * a swamp takes cost less than a few on the sketch. */
#pragma once

#include "engine/methods/refine.h"

/* Whether a sketch with these k has a core of that rank that is small and well determined. */
bool cpr_core_start_suits(const cpr_run *run, const size_t *buckets, size_t rank);
/* The most that the call below allocates, over the run's ranks. */
size_t cpr_core_start_bytes(const cpr_run *run, const size_t *buckets);

/* The trial's factors must be each mode's leading singular vectors. Sets *is_best if it leaves the
 * trial with a model that no other of its rank can beat by much. If not, the model is spoilt. */
bool cpr_core_start(cpr_evidence *sketch, cpr_trial *trial, bool *is_best);
