#include <criterion/criterion.h>
#include <stdlib.h>

#include "kernels/assignment.h"
#include "kernels/random.h"
#include "kernels/sizes.h"

enum { SIDE_LIMIT = 7 };

/* The best total for every set of columns, adding one row at a time. */
static double best_by_subsets(size_t m, size_t n, const double *gain)
{
    double best[1 << SIDE_LIMIT] = {0}, answer = -INFINITY;
    for (unsigned set = 1; set < 1U << n; set++)
        best[set] = -INFINITY;
    for (size_t i = 0; i < m; i++)
        for (unsigned set = (1U << n) - 1; set > 0; set--)
            for (size_t j = 0; j < n; j++)
                if (set & 1U << j)
                    best[set] = fmax(best[set], best[set ^ 1U << j] + gain[i * n + j]);
    for (unsigned set = 0; set < 1U << n; set++)
        if ((size_t)__builtin_popcount(set) == cpr_min(m, n))
            answer = fmax(answer, best[set]);
    return answer;
}

Test(assignment, agrees_with_exhaustive_search)
{
    for (uint64_t trial = 0; trial < 2000; trial++) {
        size_t m = 1 + trial % SIDE_LIMIT, n = 1 + trial / SIDE_LIMIT % SIDE_LIMIT;
        double gain[SIDE_LIMIT * SIDE_LIMIT] = {0}, paired = 0;
        bool with_ties = trial % 2;
        for (size_t i = 0; i < m * n; i++)
            gain[i] = with_ties ? round(cpr_random_normal(trial, i)) : cpr_random_normal(trial, i);
        size_t partner[SIDE_LIMIT], n_pairs = 0;
        void *work = malloc(cpr_assignment_work_bytes(m, n));
        double total = cpr_assign(m, n, gain, partner, work);
        free(work);

        unsigned taken = 0;
        for (size_t i = 0; i < m; i++)
            if (partner[i] != CPR_UNASSIGNED) {
                taken |= 1U << partner[i];
                paired += gain[i * n + partner[i]];
                n_pairs++;
            }
        cr_assert(n_pairs == cpr_min(m, n) && (size_t)__builtin_popcount(taken) == n_pairs);
        cr_assert_float_eq(total, paired, 1e-12);
        cr_assert_float_eq(total, best_by_subsets(m, n, gain), 1e-12);
    }
}

/* Every row prefers the last column, yet the best matching is the diagonal. */
Test(assignment, solves_a_large_problem_that_defeats_greed)
{
    enum { SIDE = 300 };
    static double gain[SIDE * SIDE];
    size_t partner[SIDE];
    for (size_t i = 0; i < SIDE; i++)
        for (size_t j = 0; j < SIDE; j++)
            gain[i * SIDE + j] = (double)((i + 1) * (j + 1));
    void *work = malloc(cpr_assignment_work_bytes(SIDE, SIDE));
    cpr_assign(SIDE, SIDE, gain, partner, work);
    free(work);
    for (size_t i = 0; i < SIDE; i++)
        cr_assert_eq(partner[i], i);
}
