#include "tests/engine/random_tensor.h"

#include <criterion/criterion.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernels/random.h"
#include "tests/support.h"

/* Whole numbers that every type holds exactly. */
static void encode(cpr_dtype dtype, int value, unsigned char *out)
{
    int64_t whole = value;
    float single = (float)value;
    double wide = value;
    uint32_t bits;
    memcpy(&bits, &single, sizeof bits);
    uint16_t half = value ? (uint16_t)((bits >> 16 & 0x8000) | ((bits >> 23 & 0xff) - 112) << 10 |
                                       (bits >> 13 & 0x3ff))
                          : 0;
    const void *from = dtype == CPR_F64   ? (void *)&wide
                       : dtype == CPR_F32 ? (void *)&single
                       : dtype == CPR_F16 ? (void *)&half
                                          : (void *)&whole;
    memcpy(out, from, cpr_dtype_bytes(dtype));
}

void test_tensor_index(const test_tensor *tensor, size_t offset, int64_t *index)
{
    for (int mode = tensor->input.order - 1; mode >= 0; mode--) {
        size_t size = cpr_max((size_t)tensor->input.shape[mode], 1);
        index[mode] = (int64_t)(offset % size);
        offset /= size;
    }
}

static void write_dump(const test_tensor *tensor)
{
    const cpr_input *input = &tensor->input;
    size_t bytes = tensor->element_bytes, total = input->offset_bytes + tensor->entries * bytes;
    unsigned char *dump = calloc(total, 1);
    cr_assert_not_null(dump);
    for (size_t i = 0; i < tensor->entries; i++) {
        int64_t index[CPR_MAX_ORDER] = {0}, reversed = 0;
        test_tensor_index(tensor, i, index);
        for (int mode = input->order - 1; mode >= 0; mode--)
            reversed = reversed * input->shape[mode] + index[mode];
        unsigned char *to =
            dump + input->offset_bytes + (input->fortran_order ? (size_t)reversed : i) * bytes;
        for (size_t b = 0; b < bytes; b++)
            to[b] = tensor->raw[i * bytes + (input->big_endian ? bytes - 1 - b : b)];
    }
    FILE *file = fopen(input->path, "wb");
    cr_assert(file && fwrite(dump, 1, total, file) == total && fclose(file) == 0);
    free(dump);
}

test_tensor test_tensor_make(uint64_t seed)
{
    uint64_t key = cpr_random(seed, 0), n = 0;
    cpr_dtype dtype = (cpr_dtype)(seed % CPR_N_DTYPES);
    test_tensor tensor = {
        .input = CPR_INIT(cpr_input), .entries = 1, .element_bytes = cpr_dtype_bytes(dtype)};
    cpr_input *input = &tensor.input;
    input->path = test_path("random.raw");
    input->dtype = cpr_dtype_name(dtype);
    input->order = 2 + (int)cpr_random_below(key, n++, TEST_ORDER_LIMIT - 1);
    input->fortran_order = cpr_random_below(key, n++, 2);
    input->big_endian = cpr_random_below(key, n++, 2);
    input->offset_bytes = cpr_random_below(key, n++, 12);
    const uint64_t longest[] = {0, 0, 70, 24, 11, 7};
    for (int mode = 0; mode < input->order; mode++) {
        input->shape[mode] = 1 + (int64_t)cpr_random_below(key, n++, longest[input->order]);
        tensor.chunk[mode] =
            1 + (int64_t)cpr_random_below(key, n++, (uint64_t)input->shape[mode] + 1);
        tensor.entries *= (size_t)input->shape[mode];
    }
    tensor.values = malloc(tensor.entries * sizeof(double));
    tensor.raw = malloc(tensor.entries * tensor.element_bytes);
    cr_assert(tensor.values && tensor.raw);
    for (size_t i = 0; i < tensor.entries; i++) {
        int value =
            i == 0 ? 1
                   : (int)cpr_random_below(key, n++, 100) - (cpr_dtype_kind(dtype) == 'u' ? 0 : 50);
        tensor.values[i] = value;
        encode(dtype, value, tensor.raw + i * tensor.element_bytes);
    }
    write_dump(&tensor);
    return tensor;
}

void test_tensor_free(test_tensor *tensor)
{
    free(tensor->values);
    free(tensor->raw);
}

cpr_session *test_forcing_session(int threads, cpr_io io)
{
    cpr_session *session = test_session(0, threads);
    session->context.force = true;
    session->context.backend = (cpr_backend)io;
    return session;
}

cpr_tensor *test_tensor_open(cpr_session *session, const test_tensor *tensor, bool as_store)
{
    cpr_tensor *opened;
    cr_assert(cpr_tensor_open(session, &tensor->input, &opened) == CPR_OK, "%s",
              cpr_session_error(session));
    if (!as_store)
        return opened;
    cpr_input store = CPR_INIT(cpr_input);
    store.path = test_path("random.cprs");
    cpr_import_options options = CPR_INIT(cpr_import_options);
    options.compress = (cpr_compress)(tensor->entries % 3);
    memcpy(options.chunk_shape, tensor->chunk, sizeof options.chunk_shape);
    cr_assert(cpr_import(opened, store.path, &options) == CPR_OK, "%s", cpr_session_error(session));
    cpr_tensor_close(opened);
    cr_assert(cpr_tensor_open(session, &store, &opened) == CPR_OK, "%s",
              cpr_session_error(session));
    return opened;
}
