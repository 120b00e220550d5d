/* Any number of consumers as one, so that many models share a pass. Members want every box, list
 * their sums, and share their scratch. */
#pragma once

#include "io/sweep/sweep.h"

typedef struct cpr_bundle {
    cpr_consumer consumer;
    cpr_consumer **members; /* the caller's; NULL for a bundle that only measures */
    size_t count;
} cpr_bundle;

cpr_bundle cpr_bundle_of(cpr_consumer **members);
void cpr_bundle_add(cpr_bundle *bundle, cpr_consumer *member);
