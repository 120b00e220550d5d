/* Seeded random tensors and models, with plain loops to check the engine against. */
#pragma once

#include "engine/tensor/tensor.h"

enum { TEST_ORDER_LIMIT = 5 };

typedef struct test_tensor {
    cpr_input input; /* describes the dump at input.path */
    int64_t chunk[CPR_MAX_ORDER];
    size_t entries, element_bytes;
    double *values;     /* in C order */
    unsigned char *raw; /* in C order, little-endian */
} test_tensor;

/* Of random order, shape, type, layout and chunk shape, written as a dump. */
test_tensor test_tensor_make(uint64_t seed);
void test_tensor_free(test_tensor *tensor);
void test_tensor_index(const test_tensor *tensor, size_t offset, int64_t *index);

/* The dump, or else a store of it in the tensor's chunk shape. The session must force. */
cpr_tensor *test_tensor_open(cpr_session *session, const test_tensor *tensor, bool as_store);
cpr_session *test_forcing_session(int threads, cpr_io io);
