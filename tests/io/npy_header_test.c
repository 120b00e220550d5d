#include <criterion/criterion.h>
#include <stdlib.h>
#include <string.h>

#include "io/formats/array_output.h"
#include "io/formats/npy_header.h"
#include "kernels/random.h"
#include "tests/support.h"

static cpr_session *session;
static cpr_npy_header header;

static void open_session(void)
{
    session = test_session(0, 1);
}

static void close_session(void)
{
    cpr_session_close(session);
}

TestSuite(npy_header, .init = open_session, .fini = close_session);

/* From a block of exactly that size, so that a sanitizer sees any read beyond it. */
static bool parse_bytes(const char *text, size_t bytes)
{
    char *copy = malloc(bytes + (bytes == 0));
    cr_assert_not_null(copy);
    memcpy(copy, text, bytes);
    cpr_forget_failure(&session->context);
    bool ok = cpr_npy_parse(&session->context, "x.npy", copy, bytes, &header);
    free(copy);
    return ok;
}

static bool parse(int version, const char *dictionary)
{
    char text[1024] = "\x93NUMPY";
    size_t length = strlen(dictionary), start = version == 1 ? 10 : 12;
    text[6] = (char)version;
    text[8] = (char)(length % 256);
    text[9] = (char)(length / 256);
    memcpy(text + start, dictionary, length + 1);
    return parse_bytes(text, start + length);
}

static bool error_has(const char *words)
{
    return strstr(cpr_session_error(session), words) != NULL;
}

Test(npy_header, takes_what_writers_produce)
{
    const char *dictionaries[] = {
        "{'descr': '>i2', 'fortran_order': True, 'shape': (3, 40, 5), }         \n",
        "{\"shape\":(3,40,5,),\"fortran_order\":True,\"descr\":\">i2\"}",
        "{u'fortran_order': True, u'descr': u'>i2', u'shape': (3L, 40L, 5L)}\n",
        " {\n'descr' : '>i2' ,\t'shape' : ( 3 , 40 , 5 ) , 'fortran_order' : True }\r\n"};
    for (int version = 1; version <= 3; version++)
        for (size_t i = 0; i < sizeof dictionaries / sizeof *dictionaries; i++) {
            cr_assert(parse(version, dictionaries[i]), "%s", cpr_session_error(session));
            cr_assert(header.dtype == CPR_I16 && header.big_endian && header.fortran_order);
            cr_assert_eq(header.order, 3);
            cr_assert(header.shape[0] == 3 && header.shape[1] == 40 && header.shape[2] == 5);
        }
}

Test(npy_header, takes_booleans_and_text)
{
    cr_assert(parse(1, "{'descr': '|b1', 'fortran_order': False, 'shape': (7,)}"));
    cr_assert(header.dtype == CPR_U8 && header.order == 1 && header.text_length == 0);
    cr_assert(parse(1, "{'descr': '<U12', 'fortran_order': False, 'shape': ()}"));
    cr_assert(header.dtype == CPR_U32 && header.order == 0 && header.text_length == 12);
}

Test(npy_header, names_what_it_refuses)
{
    const char *cases[][2] = {
        {"{'descr': '<c16'}", "complex"},
        {"{'descr': '|O'}", "objects"},
        {"{'descr': [('a', '<f4')]}", "structured"},
        {"{'descr': '<M8[ns]'}", "dates"},
        {"{'descr': '<f16'}", "extended"},
        {"{'descr': '<'}", "unknown type"},
        {"{'descr': '<f4', 'shape': (2, 2)}", "fortran_order"},
        {"{'shape': (-1, 2)}", "not a size"},
        {"{'shape': (2 2)}", "not a size"},
        {"{'shape': (18446744073709551617, 2)}", "not a size"},
        {"{'shape': (1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1)}", "17 modes"},
        {"{'shape': (2,), 'shape': (3,)}", "repeated"},
        {"{'descr': '<f4', 'fortran_order': False, 'shape': ()} x", "follows"}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        cr_assert_not(parse(1, cases[i][0]), "%s", cases[i][0]);
        cr_assert(error_has("x.npy") && error_has(cases[i][1]), "%s", cpr_session_error(session));
    }
    cr_assert(!parse(4, "{}") && error_has("version 4.0"));
}

Test(npy_header, writes_what_numpy_writes)
{
    static const char expected[] =
        "\x93NUMPY\1\0v\0{'descr': '<f8', 'fortran_order': False, 'shape': (5,), }  ";
    char text[CPR_NPY_WRITTEN_LIMIT];
    cpr_npy_header vector = {.order = 1, .shape = {5}, .dtype = CPR_F64};
    cr_assert_eq(cpr_npy_format(&vector, text), 128);
    cr_assert(memcmp(text, expected, sizeof expected - 1) == 0 && text[127] == '\n');
}

Test(npy_header, reads_back_every_type_and_order)
{
    for (int dtype = 0; dtype < CPR_N_DTYPES; dtype++)
        for (int order = 0; order <= CPR_ORDER_LIMIT; order++) {
            cpr_npy_header written = {
                .order = order, .dtype = (cpr_dtype)dtype, .fortran_order = order % 2};
            for (int mode = 0; mode < order; mode++)
                written.shape[mode] = CPR_HUGE - 1 - (size_t)mode;
            char text[CPR_NPY_WRITTEN_LIMIT];
            size_t bytes = cpr_npy_format(&written, text);
            cr_assert(bytes % 64 == 0 && parse_bytes(text, bytes));
            cr_assert(header.order == order && header.dtype == written.dtype);
            cr_assert(header.fortran_order == written.fortran_order && !header.big_endian);
            cr_assert(memcmp(header.shape, written.shape, sizeof header.shape) == 0);
        }
}

Test(npy_header, survives_damage)
{
    static const char syntax[] = "{}()[]'\",:Lu0919 \n\xff";
    cpr_npy_header whole = {.order = 3, .shape = {10, 200, 3}, .dtype = CPR_F32};
    for (uint64_t trial = 0; trial < 50000; trial++) {
        char text[CPR_NPY_WRITTEN_LIMIT];
        size_t bytes = cpr_npy_format(&whole, text);
        if (trial % 2) {
            bytes = cpr_random_below(trial, 0, bytes);
            text[8] = (char)cpr_less(bytes, 10);
        }
        for (uint64_t i = 1; i <= trial % 4; i++)
            text[cpr_random_below(trial, 2 * i, 80)] =
                syntax[cpr_random_below(trial, 2 * i + 1, sizeof syntax)];
        if (parse_bytes(text, bytes) ? header.order > CPR_ORDER_LIMIT : !error_has("x.npy"))
            cr_assert_fail("trial %d", (int)trial);
    }
}

Test(npy_header, an_output_goes_by_its_extension)
{
    cpr_context *context = &session->context;
    cpr_layout layout;
    cr_assert(cpr_layout_init(context, "x", &layout, 3, (size_t[]){2, 3, 4}, CPR_U16, true));
    uint64_t offset;
    char text[CPR_NPY_WRITTEN_LIMIT];
    cpr_output *output = cpr_array_output_open(context, test_path("x.NPY"), &layout, &offset);
    cr_assert(output && cpr_file_read_at(&output->file, text, offset, 0));
    cr_assert(parse_bytes(text, offset) && header.fortran_order && header.shape[0] == 2);
    cpr_output_close(output);

    output = cpr_array_output_open(context, test_path("x.raw"), &layout, &offset);
    cr_assert(output && offset == 0);
    cpr_output_close(output);

    cr_assert_null(cpr_array_output_open(context, test_path("x.txt"), &layout, &offset));
    cr_assert(context->failure == CPR_BAD_CALL && error_has(".npy") && error_has(".dat"));
}
