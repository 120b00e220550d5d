#include <criterion/criterion.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <zip.h>

#include "engine/model/model.h"
#include "kernels/random.h"
#include "tests/support.h"

static cpr_session *session;

static void open_session(void)
{
    session = test_session(64 * CPR_MIB, 1);
    session->context.force = true;
}

static void close_session(void)
{
    cpr_session_close(session);
}

TestSuite(model, .init = open_session, .fini = close_session);

static double entry(const cpr_model *model, const size_t *index)
{
    double sum = 0;
    for (int r = 0; r < cpr_model_rank(model); r++) {
        double term = cpr_model_weights(model)[r];
        for (int mode = 0; mode < cpr_model_order(model); mode++)
            term *= cpr_model_factor(model, mode)[r * cpr_model_size(model, mode) + index[mode]];
        sum += term;
    }
    return sum;
}

static void check_standard_form(const cpr_model *model)
{
    const double *weights = cpr_model_weights(model);
    for (int r = 0; r < cpr_model_rank(model); r++) {
        cr_assert(!signbit(weights[r]) && (r == 0 || weights[r] <= weights[r - 1]));
        for (int mode = 0; mode < cpr_model_order(model); mode++) {
            int64_t size = cpr_model_size(model, mode);
            const double *column = cpr_model_factor(model, mode) + r * size;
            double squares = 0, low = 0, high = 0;
            for (int64_t i = 0; i < size; i++) {
                squares += column[i] * column[i];
                low = fmin(low, column[i]);
                high = fmax(high, column[i]);
            }
            cr_assert_float_eq(squares, 1, 1e-13);
            cr_assert(high >= -low || mode == cpr_model_order(model) - 1);
        }
    }
}

static cpr_model *random_model(int order, const size_t *size, size_t rank)
{
    cpr_model *model = cpr_model_new(session, order, size, rank);
    cr_assert_not_null(model);
    cpr_factors_randomize(&model->factors, 1, 0);
    for (size_t r = 0; r < rank; r++)
        model->factors.weights[r] = round(3 * cpr_random_normal(2, r));
    cpr_factors_standardize(&model->factors, 0);
    return model;
}

Test(model, standard_form_keeps_the_values_at_any_scale)
{
    enum { SIZE = 3, RANK = 4 };
    const double weights[RANK] = {0.5, -2, 0, 7};
    const double scales[][3] = {{1, 1, 1}, {1e200, 1e200, 1e-260}, {1e-200, 1e-200, 1e260}};
    for (size_t trial = 0; trial < 3; trial++) {
        double plain[3][SIZE * RANK], scaled[3][SIZE * RANK];
        for (size_t mode = 0; mode < 3; mode++)
            for (size_t i = 0; i < (size_t)SIZE * RANK; i++) {
                bool zero_column = mode == 1 && i / SIZE == 3;
                plain[mode][i] = zero_column ? 0 : cpr_random_normal(mode, i);
                scaled[mode][i] = plain[mode][i] * scales[trial][mode];
            }
        cpr_model *model;
        cr_assert_eq(cpr_model_create(session, 3, (int64_t[]){SIZE, SIZE, SIZE}, RANK, weights,
                                      (const double *[]){scaled[0], scaled[1], scaled[2]}, &model),
                     CPR_OK);
        check_standard_form(model);
        double scale = scales[trial][0] * (scales[trial][1] * scales[trial][2]);
        for (size_t i = 0; i < (size_t)SIZE * SIZE * SIZE; i++) {
            size_t at[CPR_MAX_ORDER] = {i / SIZE / SIZE, i / SIZE % SIZE, i % SIZE};
            double expected = 0;
            for (size_t r = 0; r < RANK; r++)
                expected += weights[r] * plain[0][r * SIZE + at[0]] * plain[1][r * SIZE + at[1]] *
                            plain[2][r * SIZE + at[2]];
            cr_assert_float_eq(entry(model, at) / scale, expected, 1e-13);
        }
        cpr_model_close(model);
    }
}

Test(model, a_solved_mode_keeps_its_direction_where_it_is_zero)
{
    cpr_model *model = random_model(2, (size_t[]){2, 3}, 3);
    cpr_factors *factors = &model->factors;
    double before = factors->factor[0][2];
    cpr_factors_set_mode(factors, 0, (double[]){3e200, -4e200, 0, 0, 3e-200, 4e-200});
    cr_assert_float_eq(factors->weights[0] / 5e200, 1, 1e-15);
    cr_assert_float_eq(factors->weights[2] / 5e-200, 1, 1e-15);
    cr_assert_float_eq(factors->factor[0][1], -0.8, 1e-15);
    cr_assert(factors->weights[1] == 0 && factors->factor[0][2] == before);
    cpr_model_close(model);
}

Test(model, inner_product_agrees_with_plain_loops)
{
    const size_t size[] = {4, 5, 3};
    cpr_model *a = random_model(3, size, 3), *b = random_model(3, size, 7);
    double work[2 * 3 * 7], expected = 0;
    for (size_t i = 0; i < 60; i++) {
        size_t at[CPR_MAX_ORDER] = {i / 15, i / 3 % 5, i % 3};
        expected += entry(a, at) * entry(b, at);
    }
    cr_assert_float_eq(cpr_factors_inner(&a->factors, &b->factors, work), expected, 1e-12);
    cpr_model_close(a);
    cpr_model_close(b);
}

Test(model, creation_refuses_bad_arguments)
{
    const double good[] = {1, 2}, bad[] = {1, NAN}, huge[] = {1e200, 1};
    const int64_t shape[] = {2, 2};
    const double *fine[] = {good, good}, *with_nan[] = {good, bad}, *too_large[] = {huge, huge};
    cpr_model *model = NULL;
    cr_assert_eq(cpr_model_create(session, 1, shape, 1, NULL, fine, &model), CPR_EUSAGE);
    cr_assert_eq(cpr_model_create(session, 2, shape, 1001, NULL, fine, &model), CPR_EUSAGE);
    cr_assert_eq(cpr_model_create(session, 2, shape, 1, NULL, NULL, &model), CPR_EUSAGE);
    cr_assert_eq(cpr_model_create(session, 2, shape, 1, NULL, with_nan, &model), CPR_EINPUT);
    cr_assert_eq(cpr_model_create(session, 2, shape, 1, NULL, too_large, &model), CPR_EINPUT);
    cr_assert_null(model);
}

static bool same_numbers(const cpr_model *a, const cpr_model *b)
{
    size_t bytes = a->factors.n_values * sizeof(double);
    return a->factors.n_values == b->factors.n_values &&
           memcmp((const void *)a->factors.weights, (const void *)b->factors.weights, bytes) == 0;
}

Test(model, loads_with_the_same_bits)
{
    const size_t size[] = {3001, 1, 2, 17, 1, 2, 3, 4, 5, 6, 7, 8, 9, 1, 2, 700};
    const char *path = test_path("model.npz"), *record = "{\"input\": \"é€😀.npy\"}";
    for (int order = 2; order <= CPR_MAX_ORDER; order += 7) {
        cpr_model *model = random_model(order, size, 11), *loaded;
        model->record = cpr_format(&session->context, "%s", record);
        cr_assert_eq(cpr_model_save(model, path), CPR_OK, "%s", cpr_session_error(session));
        cr_assert(cpr_is_model(path));
        cpr_session *other = test_session(0, 1);
        cr_assert_eq(cpr_model_load(other, path, &loaded), CPR_OK, "%s", cpr_session_error(other));
        cr_assert(same_numbers(model, loaded));
        cr_assert_str_eq(cpr_model_record(loaded), record);
        cpr_model_close(loaded);
        cpr_session_close(other);
        cpr_model_close(model);
    }
}

enum { SMALL_FILE_BYTES = 4096 };

static size_t save_small(const cpr_model *model, unsigned char bytes[SMALL_FILE_BYTES])
{
    cr_assert_eq(cpr_model_save(model, test_path("small.npz")), CPR_OK);
    FILE *file = fopen(test_path("small.npz"), "rb");
    cr_assert_not_null(file);
    size_t count = fread(bytes, 1, SMALL_FILE_BYTES, file);
    cr_assert_eq(fclose(file), 0);
    return count;
}

Test(model, the_file_is_the_same_in_every_time_zone)
{
    cpr_model *model = random_model(2, (size_t[]){3, 2}, 2);
    unsigned char east[SMALL_FILE_BYTES], west[SMALL_FILE_BYTES];
    setenv("TZ", "EAST-13", 1);
    tzset();
    size_t bytes = save_small(model, east);
    setenv("TZ", "WEST+11", 1);
    tzset();
    cr_assert(save_small(model, west) == bytes && memcmp(east, west, bytes) == 0);
    cpr_model_close(model);
}

static cpr_status load_bytes(const unsigned char *bytes, size_t count, const cpr_model *expected)
{
    const char *path = test_path("damaged.npz");
    (void)unlink(path);
    FILE *file = fopen(path, "wb");
    cr_assert(file && fwrite(bytes, 1, count, file) == count && fclose(file) == 0);
    cpr_model *loaded = NULL;
    cpr_status status = cpr_model_load(session, path, &loaded);
    cr_assert(loaded ? same_numbers(loaded, expected)
                     : strstr(cpr_session_error(session), path) != NULL);
    cpr_model_close(loaded);
    return status;
}

Test(model, damage_never_gives_another_model)
{
    cpr_model *model = random_model(3, (size_t[]){3, 2, 2}, 2);
    unsigned char bytes[SMALL_FILE_BYTES];
    size_t count = save_small(model, bytes);
    for (size_t i = 0; i < count; i++) {
        cr_assert_neq(load_bytes(bytes, i, model), CPR_OK);
        cr_assert(i < 64 || cpr_is_model(test_path("damaged.npz")));
        bytes[i] ^= 0x10;
        load_bytes(bytes, count, model);
        bytes[i] ^= 0x10;
    }
    cpr_model_close(model);
}

/* A member as another program would write it. Without data it holds zeros. */
typedef struct {
    const char *name, *type, *shape;
    size_t bytes;
    const void *data;
    bool fortran_order;
} foreign_array;

static const char *write_foreign(const foreign_array *arrays)
{
    enum { HEADER_BYTES = 80 };
    const char *path = test_path("foreign.npz");
    zip_t *archive = zip_open(path, ZIP_CREATE | ZIP_TRUNCATE, NULL);
    cr_assert_not_null(archive);
    for (const foreign_array *array = arrays; array->name; array++) {
        char *member = calloc(1, HEADER_BYTES + array->bytes);
        if (!member)
            abort();
        (void)snprintf(member, HEADER_BYTES,
                       "\x93NUMPY\1%c%c%c{'descr':'%s','fortran_order':%s,'shape':(%s)}", 0,
                       HEADER_BYTES - 10, 0, array->type, array->fortran_order ? "True" : "False",
                       array->shape);
        if (array->data)
            memcpy(member + HEADER_BYTES, array->data, array->bytes);
        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): libzip frees the member */
        zip_source_t *source = zip_source_buffer(archive, member, HEADER_BYTES + array->bytes, 1);
        cr_assert_geq(zip_file_add(archive, array->name, source, 0), 0);
    }
    cr_assert_eq(zip_close(archive), 0);
    return path;
}

Test(model, loads_what_users_write)
{
    const unsigned char big_endian_rows[] = {0, 1, 0xff, 0xfe, 1, 0, 0, 4};
    const double a[2][2] = {{1, -2}, {256, 4}};
    const float columns[2][3] = {{1, 2, 3}, {-4, 5, 0.5F}};
    const int8_t weights[] = {1, -100};
    foreign_array arrays[] = {{"factor_1.npy", "<f4", "3,2", sizeof columns, columns, true},
                              {"factor_names.npy", "|O", "2,", 9, NULL, false},
                              {"record.npy", "|O", "", 9, NULL, false},
                              {"factor_0.npy", ">i2", "2,2", 8, big_endian_rows, false},
                              {"weights.npy", "|i1", "2,", 2, weights, false},
                              {0}};
    for (int weighted = 1; weighted >= 0; weighted--) {
        arrays[4].name = weighted ? "weights.npy" : NULL;
        cpr_model *model;
        cr_assert_eq(cpr_model_load(session, write_foreign(arrays), &model), CPR_OK, "%s",
                     cpr_session_error(session));
        check_standard_form(model);
        cr_assert_null(cpr_model_record(model));
        for (size_t i = 0; i < 2; i++)
            for (size_t j = 0; j < 3; j++)
                cr_assert_float_eq(entry(model, (size_t[CPR_MAX_ORDER]){i, j}),
                                   a[i][0] * columns[0][j] +
                                       (weighted ? -100 : 1) * a[i][1] * columns[1][j],
                                   1e-11);
        cpr_model_close(model);
    }
}

Test(model, names_what_is_wrong_with_a_file)
{
    const foreign_array first = {"factor_0.npy", "<f8", "2,2", 32, NULL, false};
    const foreign_array second = {"factor_1.npy", "<f8", "2,2", 32, NULL, false};
    const double with_nan[] = {1, 2, NAN, 4};
    const struct {
        const char *words;
        foreign_array arrays[4];
    } cases[] = {
        {"no factor_0", {{"x.npy", "<f8", "2,2", 32, NULL, false}}},
        {"2 to 16 modes", {first}},
        {"2 to 16 modes", {first, {"factor_16.npy", "<f8", "2,2", 32, NULL, false}}},
        {"no factor_1", {first, {"factor_2.npy", "<f8", "2,2", 32, NULL, false}}},
        {"factor_1 has 3", {first, {"factor_1.npy", "<f8", "2,3", 48, NULL, false}}},
        {"must be a matrix", {first, {"factor_1.npy", "<f8", "2,", 16, NULL, false}}},
        {"strings", {first, {"factor_1.npy", "<U1", "2,2", 16, NULL, false}}},
        {"NaN at (1, 0)", {first, {"factor_1.npy", "<f8", "2,2", 32, with_nan, false}}},
        {"holds 32", {first, {"factor_1.npy", "<f8", "2000000000,2", 32, NULL, false}}},
        {"rank 1001", {{"factor_0.npy", "|u1", "1,1001", 1001, NULL, false}, second}},
        {"weights has shape (3)", {first, second, {"weights.npy", "<f8", "3,", 24, NULL, false}}},
        {"--memory", {first, {"factor_1.npy", "|u1", "4000000,2", 8000000, NULL, false}}}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        cpr_model *model = NULL;
        const char *path = write_foreign(cases[i].arrays);
        cr_assert(cpr_model_load(session, path, &model) != CPR_OK && !model);
        const char *error = cpr_session_error(session);
        cr_assert(strstr(error, path) && strstr(error, cases[i].words), "%s", error);
        cr_assert_eq(cpr_is_model(path), i > 0);
    }
    cr_assert_not(cpr_is_model(test_path("absent.npz")));
}
