#include "io/formats/open.h"

bool cpr_is_zarr(const char *path)
{
    (void)path;
    return false;
}

cpr_source *cpr_zarr_open(cpr_context *context, const cpr_description *given)
{
    (void)context, (void)given;
    return NULL;
}
