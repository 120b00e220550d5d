/* The choice of a table. Each test has its own process, so each chooses afresh. */
#include <criterion/criterion.h>
#include <stdlib.h>

#include "tests/kernels/arrays.h"

Test(dispatch, the_environment_names_a_lesser_table)
{
    setenv("CPRAND_ISA", "portable", 1);
    cr_assert_str_eq(cpr_kernels_get()->name, "portable");
}

Test(dispatch, an_unknown_name_leaves_the_best_table)
{
    setenv("CPRAND_ISA", "abacus", 1);
    cr_assert_null(cpr_kernels_named("abacus"));
    cr_assert_not_null(cpr_kernels_get());
    cr_assert_null(next_table(cpr_kernels_get()));
}
