#include "spelling.h"

#include <string.h>

enum { LENGTH_LIMIT = 32, PREFIX_LEAST = 3 };

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* The fewest insertions, deletions, replacements and swaps of neighbours. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    size_t cost[LENGTH_LIMIT + 1][LENGTH_LIMIT + 1] = {{0}};
    for (size_t i = 0; i <= a_length; i++)
        for (size_t j = 0; j <= b_length; j++) {
            size_t best = i + j;
            if (i > 0 && j > 0)
                best = smaller(smaller(cost[i - 1][j], cost[i][j - 1]) + 1,
                               cost[i - 1][j - 1] + (a[i - 1] != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                best = smaller(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    return cost[a_length][b_length];
}

spelling spelling_start(const char *word, size_t length)
{
    size_t dashes = smaller(strspn(word, "-"), length);
    length -= dashes;
    return (spelling){.word = word + dashes, .length = length, .best_distance = (length + 4) / 3};
}

void spelling_consider(spelling *self, const char *candidate)
{
    const char *name = candidate + strspn(candidate, "-");
    size_t length = strlen(name), shared = smaller(length, self->length);
    if (length > LENGTH_LIMIT || self->length > LENGTH_LIMIT)
        return;
    size_t distance = edit_distance(self->word, self->length, name, length);
    /* --mem and --tolerance are near misses too. */
    if (shared >= PREFIX_LEAST && memcmp(self->word, name, shared) == 0)
        distance = smaller(distance, 1);
    if (distance < self->best_distance) {
        self->best = candidate;
        self->best_distance = distance;
    }
}
