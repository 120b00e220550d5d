#pragma once

#include "io/source.h"
#include "io/sys/stream.h"

/* Takes the stream, even on failure. It must be at its start. */
cpr_source *cpr_npy_open(cpr_stream *stream);
