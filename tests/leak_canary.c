/* Leaks on purpose: see CMakeLists.txt. */
#include <criterion/criterion.h>
#include <stdlib.h>

static void *volatile last_block;

Test(canary, leaks)
{
    /* Several blocks, since a stale register may keep one reachable. */
    for (int i = 0; i < 8; i++)
        last_block = malloc(64);
    cr_assert(last_block != NULL);
}
