#include "io/formats/hdf5/lzf_filter.h"

#if defined CPRAND_HDF5_SONAME && defined CPRAND_LZF_SONAME

#include <errno.h>
#include <limits.h>
#include <lzf.h>
#include <stdlib.h>

#include "io/formats/hdf5/library.h"

static struct {
    CPR_SYMBOL_SLOT(lzf_decompress)
} api;
static const cpr_symbol symbols[] = {CPR_SYMBOL_ENTRY(lzf_decompress){0}};
static cpr_library library = {
    .soname = CPRAND_LZF_SONAME, .package = "liblzf-dev", .symbols = symbols};

/* Three bytes stand for 264 at most. */
enum { GREATEST_RATIO = 88 };

/* HDF5 frees the buffer with free(), so it cannot come from cpr_alloc(). */
static size_t decompress(unsigned flags, size_t n_settings, const unsigned *settings, size_t bytes,
                         size_t *capacity, void **buffer)
{
    if (!(flags & H5Z_FLAG_REVERSE) || bytes == 0 || bytes > UINT_MAX)
        return 0;
    size_t limit = cpr_min(bytes * GREATEST_RATIO, UINT_MAX);
    /* The chunk's size is only a hint: old files lack it, and other filters change it. */
    size_t room = n_settings >= 3 && settings[2] ? settings[2] : bytes;
    for (;; room = cpr_min(2 * room, limit)) {
        void *values = malloc(room);
        if (!values)
            return 0;
        size_t got = api.lzf_decompress(*buffer, (unsigned)bytes, values, (unsigned)room);
        if (got > 0) {
            free(*buffer);
            *buffer = values;
            *capacity = room;
            return got;
        }
        bool needs_room = errno == E2BIG;
        free(values);
        if (!needs_room || room >= limit)
            return 0;
    }
}

bool cpr_lzf_filter_register(cpr_context *context, const char *file_name)
{
    static const H5Z_class2_t filter = {.version = H5Z_CLASS_T_VERS,
                                        .id = CPR_LZF_FILTER,
                                        .decoder_present = 1,
                                        .name = "lzf",
                                        .filter = decompress};
    return cpr_library_load(context, &library, file_name) &&
           (cpr_h5.H5Zregister(&filter) >= 0 || cpr_hdf5_fail(context, file_name));
}

#else

bool cpr_lzf_filter_register(cpr_context *context, const char *file_name)
{
    return cpr_fail(context, CPR_BAD_INPUT,
                    "%s is compressed with LZF, which this build leaves out: install liblzf-dev "
                    "and build again",
                    file_name);
}

#endif
