#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#include "tests/files.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support.h"

enum { MI_INT8 = 1, MI_INT16 = 3, MI_INT32 = 5, MI_UINT32, MI_MATRIX = 14, MI_COMPRESSED };
enum { MX_STRUCT = 2, MX_OBJECT, MX_DOUBLE = 6, MX_INT16 = 10, MX_INT32 = 12 };
enum { HEADER_BYTES = 128 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_tensor(data, size);
    /* A name takes another way through the file. */
    cpr_input input = {.size = sizeof input, .path = test_path("named"), .variable = "s.data"};
    test_write_file(input.path, data, size);
    cpr_session *session = fuzz_session(NULL);
    cpr_tensor *tensor = NULL;
    if (cpr_tensor_open(session, &input, &tensor) == CPR_OK)
        cpr_verify(tensor, NULL);
    cpr_tensor_close(tensor);
    cpr_session_close(session);
    return 0;
}

typedef struct {
    uint8_t bytes[1024];
    size_t used;
    bool big_endian;
} writer;

static void put_word_at(writer *out, size_t offset, size_t word)
{
    for (size_t i = 0; i < 4; i++)
        out->bytes[offset + (out->big_endian ? 3 - i : i)] = (uint8_t)(word >> 8 * i);
}

static void put_words(writer *out, const size_t *words, size_t count)
{
    for (size_t i = 0; i < count; i++, out->used += 4)
        put_word_at(out, out->used, words[i]);
}

static void put_element(writer *out, size_t type, const void *data, size_t bytes)
{
    put_words(out, (size_t[]){type, bytes}, 2);
    memcpy(out->bytes + out->used, data, bytes);
    out->used += type == MI_COMPRESSED ? bytes : (bytes + 7) / 8 * 8;
}

/* A struct or an object holds 4 x 3 x 2 numbers of class `inner` in its one field. */
static void put_array(writer *out, size_t class, size_t inner, const char *name)
{
    static const char values[48] = "a few dozen bytes, which serve as 24 of int16..";
    size_t start = out->used;
    put_words(out, (size_t[]){MI_MATRIX, 0, MI_UINT32, 8, class, 0}, 6);
    if (class >= MX_DOUBLE)
        put_words(out, (size_t[]){MI_INT32, 12, 4, 3, 2, 0}, 6);
    else
        put_words(out, (size_t[]){MI_INT32, 8, 1, 1}, 4);
    put_element(out, MI_INT8, name, strlen(name));
    if (class == MX_OBJECT)
        put_element(out, MI_INT8, "tensor", 6);
    if (class >= MX_DOUBLE) {
        put_element(out, MI_INT16, values, sizeof values);
    } else {
        put_words(out, (size_t[]){4 << 16 | MI_INT32, 5}, 2);
        put_element(out, MI_INT8, "data", 5);
        put_array(out, inner, 0, "");
    }
    put_word_at(out, start + 4, out->used - start - 8);
}

static void add_file(size_t class, size_t inner, bool big_endian)
{
    writer out = {"MATLAB 5.0 MAT-file", HEADER_BYTES, big_endian};
    put_word_at(&out, HEADER_BYTES - 4, big_endian ? 0x01004d49 : 0x4d490100);
    put_array(&out, class, inner, "s");
    fuzz_add_seed(out.bytes, out.used);
    uint8_t packed[512];
    uLongf bytes = sizeof packed;
    /* Level 0 leaves the headers where mutations can reach them. */
    if (compress2(packed, &bytes, out.bytes + HEADER_BYTES, out.used - HEADER_BYTES, big_endian) !=
        Z_OK)
        abort();
    out.used = HEADER_BYTES;
    put_element(&out, MI_COMPRESSED, packed, bytes);
    fuzz_add_seed(out.bytes, out.used);
}

void fuzz_make_seeds(void)
{
    for (int big_endian = 0; big_endian < 2; big_endian++) {
        add_file(MX_INT16, 0, big_endian);
        add_file(MX_STRUCT, MX_INT32, big_endian);
        add_file(MX_OBJECT, MX_DOUBLE, big_endian);
    }
}
