#include "io/formats/open.h"

bool cpr_is_compressed(const cpr_stream *stream)
{
    (void)stream;
    return false;
}

cpr_stream *cpr_decompress(cpr_stream *stream)
{
    return stream;
}
