#include "io/formats/hdf5/library.h"

#include <malloc.h>

#include "io/formats/hdf5/lzf_filter.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

void cpr_hdf5_unlock(void)
{
    pthread_mutex_unlock(&lock);
}

#ifdef CPRAND_HDF5_SONAME

struct cpr_hdf5_api cpr_h5;
static bool is_ready;

/* The second step lets a versioned name expand before it becomes a string. */
#define EXPANDED_ENTRY(name) {#name, &cpr_h5.name},
#define ENTRY(name) EXPANDED_ENTRY(name)
static const cpr_symbol symbols[] = {CPR_HDF5_NAMES(ENTRY){0}};
static cpr_library library = {
    .soname = CPRAND_HDF5_SONAME, .package = "libhdf5-dev", .symbols = symbols};

void cpr_hdf5_lock(void)
{
    pthread_mutex_lock(&lock);
    if (is_ready)
        cpr_h5.H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
}

bool cpr_hdf5_load(cpr_context *context, const char *file_name)
{
#ifdef M_MMAP_THRESHOLD
    /* Left to adapt this, glibc would keep the buffers of a few chunks for every thread that has
     * ever read one. */
    if (context->owns_process)
        mallopt(M_MMAP_THRESHOLD, 128 * CPR_KIB);
#endif
    if (is_ready)
        return true;
    if (!cpr_library_load(context, &library, file_name))
        return false;
    /* After a damaged file, the library's clean-up at exit prints or crashes. */
    cpr_h5.H5dont_atexit();
    is_ready = cpr_h5.H5open() >= 0 && cpr_h5.H5Eset_auto2(H5E_DEFAULT, NULL, NULL) >= 0;
    return is_ready || cpr_fail(context, CPR_SYSTEM_ERROR,
                                "cannot start the HDF5 library to read %s", file_name);
}

static herr_t keep_innermost(unsigned depth, const H5E_error2_t *error, void *cause)
{
    if (depth == 0 && error->desc)
        cpr_text_append(cause, "%s", error->desc);
    return 0;
}

bool cpr_hdf5_fail(cpr_context *context, const char *file_name)
{
    cpr_text cause = {0};
    cpr_h5.H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, keep_innermost, &cause);
    return cpr_fail(context, CPR_DAMAGED,
                    "%s is truncated, damaged, being written, or too new for HDF5 %d.%d%s%s",
                    file_name, H5_VERS_MAJOR, H5_VERS_MINOR, cause.text[0] ? ": " : "", cause.text);
}

static const char *filter_name(unsigned id)
{
    static const struct {
        unsigned id;
        const char *name;
    } names[] = {{1, "gzip"},          {4, "szip"},           {305, "LZO"},   {307, "bzip2"},
                 {32001, "Blosc"},     {32003, "Snappy"},     {32004, "LZ4"}, {32013, "ZFP"},
                 {32015, "Zstandard"}, {32008, "bitshuffle"}, {32017, "SZ"},  {32024, "SZ3"},
                 {32026, "Blosc2"}};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        if (names[i].id == id)
            return names[i].name;
    return "unknown";
}

bool cpr_hdf5_check_filter(cpr_context *context, const char *file_name, const char *variable,
                           unsigned id)
{
    if (cpr_h5.H5Zfilter_avail((H5Z_filter_t)id) > 0)
        return true;
    if (id == CPR_LZF_FILTER)
        return cpr_lzf_filter_register(context, file_name);
    return cpr_fail(context, CPR_BAD_INPUT,
                    "%s in %s needs the HDF5 plug-in for filter %u (%s): install it, and name its "
                    "folder in HDF5_PLUGIN_PATH",
                    variable, file_name, id, filter_name(id));
}

#else

void cpr_hdf5_lock(void)
{
    pthread_mutex_lock(&lock);
}

bool cpr_hdf5_load(cpr_context *context, const char *file_name)
{
    return cpr_fail(
        context, CPR_BAD_INPUT,
        "%s is built on HDF5, which this build leaves out: install libhdf5-dev and build again",
        file_name);
}

bool cpr_hdf5_check_filter(cpr_context *context, const char *file_name, const char *variable,
                           unsigned id)
{
    (void)variable, (void)id;
    return cpr_hdf5_load(context, file_name);
}

#endif
