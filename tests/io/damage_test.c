/* Every byte of a store is under a checksum, and no damaged byte is used. */
#include <criterion/criterion.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/files.h"
#include "tests/support.h"
#include "tests/tiny_store.h"

enum { ROWS = 8, COLUMNS = 6, LAYERS = 2 };
typedef enum { PLAIN, PACKED, MIXED } store_kind;

static const char *make_store(cpr_session *session, store_kind kind)
{
    float values[ROWS * COLUMNS * LAYERS];
    for (size_t i = 0; i < sizeof values / sizeof *values; i++)
        values[i] = (float)(1 + i % 3);
    cpr_input layout = {
        .size = sizeof layout, .order = 3, .shape = {ROWS, COLUMNS, LAYERS}, .dtype = "f32"};
    cpr_import_options options = {.size = sizeof options,
                                  .compress =
                                      kind == PACKED ? CPR_COMPRESS_ZSTD : CPR_COMPRESS_NONE,
                                  .chunk_shape = {ROWS / 2, COLUMNS, LAYERS}};
    const char *path = test_path("x.cprs");
    cpr_tensor *tensor = NULL;
    cr_assert(cpr_tensor_wrap(session, &layout, values, &tensor) == CPR_OK);
    cr_assert((kind == MIXED ? cpr_mix(tensor, path, NULL) : cpr_import(tensor, path, &options)) ==
              CPR_OK);
    cpr_tensor_close(tensor);
    test_trim_store(path);
    return path;
}

static cpr_status open_store(cpr_session *session, const char *path, cpr_tensor **store)
{
    return cpr_tensor_open(session, &(cpr_input){.size = sizeof(cpr_input), .path = path}, store);
}

static cpr_status fit(cpr_tensor *store, cpr_method method, cpr_model **model)
{
    cpr_fit_options options = {
        .size = sizeof options, .rank = 1, .method = method, .max_iterations = 2};
    return cpr_fit(store, &options, model, NULL);
}

static bool are_identical(const cpr_model *a, const cpr_model *b)
{
    bool same = cpr_model_weights(a)[0] == cpr_model_weights(b)[0];
    for (int mode = 0; mode < cpr_model_order(a); mode++)
        for (int64_t i = 0; i < cpr_model_size(a, mode); i++)
            same &= cpr_model_factor(a, mode)[i] == cpr_model_factor(b, mode)[i];
    return same;
}

/* Without its magic a file is no store, and is refused as a dump that lacks a shape. */
static bool is_refusal(cpr_status status, size_t offset)
{
    return status == CPR_ECORRUPT || (offset < 8 && (status == CPR_EUSAGE || status == CPR_EINPUT));
}

static void check_flipped(cpr_session *session, const char *path, size_t offset,
                          cpr_model *const *right)
{
    cpr_tensor *store = NULL;
    cpr_status status = open_store(session, path, &store);
    if (status != CPR_OK) {
        cr_assert(is_refusal(status, offset), "byte %zu: %s", offset, cpr_session_error(session));
        return;
    }
    uint64_t n_damaged = 0;
    cr_assert(cpr_verify(store, &n_damaged) == CPR_ECORRUPT && n_damaged == 1, "byte %zu", offset);
    /* Each method meets damage in each block, the slow default least often. */
    cpr_method method = offset % 16 == 0 ? CPR_METHOD_AUTO
                        : offset % 2     ? CPR_METHOD_ALS
                                         : CPR_METHOD_RAND;
    cpr_model *model = NULL;
    status = fit(store, method, &model);
    cr_assert(status == CPR_OK ? are_identical(model, right[method]) : status == CPR_ECORRUPT,
              "byte %zu", offset);
    cpr_model_close(model);
    cpr_tensor_close(store);
}

static void damage_everywhere(store_kind kind)
{
    cpr_session *session = test_session(64 << 20, 1);
    const char *path = make_store(session, kind);
    cpr_tensor *store = NULL;
    cpr_model *right[CPR_METHOD_MIX];
    cpr_tensor_info info = CPR_INIT(cpr_tensor_info);
    cr_assert(open_store(session, path, &store) == CPR_OK && cpr_verify(store, NULL) == CPR_OK);
    cpr_tensor_describe(store, &info);
    cr_assert(kind != PACKED || info.n_compressed_chunks > 0);
    for (cpr_method method = CPR_METHOD_AUTO; method < CPR_METHOD_MIX; method++)
        cr_assert(fit(store, method, &right[method]) == CPR_OK, "%s", cpr_session_error(session));
    cpr_tensor_close(store);

    size_t size = 0;
    uint8_t *intact = test_read_file(path, &size);
    int file = open(path, O_WRONLY);
    cr_assert(file >= 0);
    for (size_t offset = 0; offset < size; offset++) {
        uint8_t flipped = intact[offset] ^ (uint8_t)(1 << offset % 8);
        cr_assert(pwrite(file, &flipped, 1, (off_t)offset) == 1);
        check_flipped(session, path, offset, right);
        cr_assert(pwrite(file, intact + offset, 1, (off_t)offset) == 1);
    }
    for (size_t length = size; length-- > 0;) {
        cr_assert(ftruncate(file, (off_t)length) == 0);
        cr_assert(is_refusal(open_store(session, path, &store), length), "length %zu", length);
    }
    close(file);
    free(intact);
    for (cpr_method method = CPR_METHOD_AUTO; method < CPR_METHOD_MIX; method++)
        cpr_model_close(right[method]);
    cpr_session_close(session);
}

Test(damage, anywhere_in_a_plain_store)
{
    damage_everywhere(PLAIN);
}

Test(damage, anywhere_in_a_compressed_store)
{
    damage_everywhere(PACKED);
}

Test(damage, anywhere_in_a_mixed_store)
{
    damage_everywhere(MIXED);
}
