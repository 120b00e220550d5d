#include "io/formats/open.h"

static bool recognizes(const cpr_stream *stream, const cpr_description *given)
{
    (void)stream, (void)given;
    return false;
}

const cpr_file_format cpr_tiff_format = {.name = "tiff", .recognizes = recognizes};
