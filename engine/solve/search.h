/* The search for a good local minimum, where iterations are cheap. */
#pragma once

#include "engine/solve/als.h"

typedef struct cpr_search {
    uint64_t seed;
    bool tries_other_starts;   /* at random, after the model that it is given */
    cpr_stopping_rules rules;  /* for one descent */
    int64_t first_iterations;  /* that the first descent may take, whatever the work */
    double work;               /* multiplications to spend */
    cpr_factors current, best; /* room for two models like the one searched */
    double *square;            /* rank x rank */
} cpr_search;

/* Goes from the model of `als` to the best that it finds, and leaves the fit in the momentum. The
 * model changes only at the end, so a search that is interrupted can simply be made again. */
bool cpr_search_run(const cpr_search *search, cpr_als *als);
