/* The folders of a Zarr hierarchy: arrays, and groups of them. */
#pragma once

#include "io/formats/zarr/array.h"

typedef struct cpr_zarr_node {
    json_t *metadata; /* an array's, which the caller releases; NULL for anything else */
    bool is_group;
    uint64_t identity;
    const char *objection; /* lives as long as `metadata` */
    cpr_zarr_array array;  /* its outline */
} cpr_zarr_node;

/* `folder` must outlive the node. A failure leaves nothing to release. */
bool cpr_zarr_node_load(cpr_context *context, const char *folder, cpr_zarr_node *node);
/* The folder of the array `wanted` in a group, or of its only one. The caller frees it. */
char *cpr_zarr_choose(cpr_context *context, const char *group, const char *wanted);
