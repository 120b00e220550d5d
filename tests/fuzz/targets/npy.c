#include <stdio.h>

#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_tensor(data, size);
    return 0;
}

static void add_array(int version, const char *type, const char *is_fortran, size_t element_bytes)
{
    enum { HEADER_BYTES = 128, ENTRIES = 24 };
    uint8_t file[HEADER_BYTES + ENTRIES * 8] = "\x93NUMPY";
    int start = version == 1 ? 10 : 12;
    char text[HEADER_BYTES];
    (void)snprintf(text, sizeof text, "{'descr': '%s', 'fortran_order': %s, 'shape': (4, 3, 2), }",
                   type, is_fortran);
    file[6] = (uint8_t)version;
    file[8] = (uint8_t)(HEADER_BYTES - start);
    (void)snprintf((char *)file + start, sizeof file - (size_t)start, "%-*s\n",
                   HEADER_BYTES - start - 1, text);
    for (size_t i = HEADER_BYTES; i < sizeof file; i++)
        file[i] = (uint8_t)(60 + i % 7);
    fuzz_add_seed(file, HEADER_BYTES + ENTRIES * element_bytes);
}

void fuzz_make_seeds(void)
{
    cpr_session *session = fuzz_patient_session();
    for (int order = 2; order <= 4; order++)
        fuzz_add_seed_file(fuzz_planted(session, order, order == 2 ? "f64" : "f32"));
    cpr_session_close(session);
    add_array(1, "|u1", "False", 1);
    add_array(1, "<f2", "True", 2);
    add_array(2, ">i4", "True", 4);
    add_array(3, ">f8", "False", 8);
}
