/* Zarr's JSON files, as Python writes them. */
#pragma once

#include <jansson.h>

#include "io/sys/context.h"

/* Reads an object, and mixes its text into *identity. *document is NULL if there is no such file.
 * Bare NaN and Infinity, and integers beyond 64 signed bits, become strings. */
bool cpr_zarr_load(cpr_context *context, const char *folder, const char *name, json_t **document,
                   uint64_t *identity);

/* "" for anything but a string. */
const char *cpr_zarr_text(const json_t *value);
bool cpr_zarr_says(const json_t *value, const char *text);
/* Of an extension, which is an object with a name, or the name alone. */
const char *cpr_zarr_name(const json_t *extension);
const json_t *cpr_zarr_setting(const json_t *extension, const char *key);

static inline bool cpr_zarr_is_unset(const json_t *value)
{
    return !value || json_is_null(value);
}
