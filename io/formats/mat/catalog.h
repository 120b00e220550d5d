/* Finds the array to read among those of a MATLAB v5 or v7 file. */
#pragma once

#include "io/formats/mat/variable.h"
#include "io/source/layout.h"

typedef struct cpr_mat_array {
    cpr_mat_extent variable;
    uint64_t variable_bytes; /* once inflated */
    uint64_t position;       /* of the first value, within the variable */
    cpr_layout layout;       /* with the type of its class */
    cpr_dtype stored_dtype;  /* MATLAB stores whole numbers in the narrowest type that serves */
} cpr_mat_array;

/* `wanted` is NULL without --var. `reader` is left anywhere. */
bool cpr_mat_choose(cpr_mat_variable *reader, const char *wanted, cpr_mat_array *array);
