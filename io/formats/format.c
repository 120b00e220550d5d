#include "io/formats/format.h"

#include <stdio.h>
#include <string.h>
#include <xxhash.h>

uint64_t cpr_identity_add(uint64_t identity, const cpr_file *file, const char *detail)
{
    uint64_t facts[] = {identity, file->bytes, (uint64_t)file->mtime_ns};
    return XXH3_64bits_withSeed(facts, sizeof facts,
                                detail ? XXH3_64bits(detail, strlen(detail)) : 0);
}

static void list(char *text, size_t capacity, const char *name, const char *about)
{
    static const char more[] = ", ...";
    size_t length = strlen(text);
    if (length >= strlen(more) && strcmp(text + length - strlen(more), more) == 0)
        return;
    if (length + strlen(name) + strlen(about) + 2 * sizeof more > capacity)
        (void)snprintf(text + length, capacity - length, "%s", more);
    else
        (void)snprintf(text + length, capacity - length, "%s%s (%s)", length ? ", " : "", name,
                       about);
}

/* A path within a file may be given with or without its first slash. */
static bool same_name(const char *a, const char *b)
{
    return strcmp(a + (a[0] == '/'), b + (b[0] == '/')) == 0;
}

bool cpr_chooser_offer(cpr_chooser *chooser, const char *name, int order, const size_t *shape,
                       const char *objection)
{
    int n_long_modes = 0;
    bool is_empty = false;
    for (int mode = 0; !objection && mode < order && mode < CPR_ORDER_LIMIT; mode++) {
        n_long_modes += shape[mode] > 1;
        is_empty |= shape[mode] == 0;
    }
    if (!objection && (order < 2 || order > CPR_ORDER_LIMIT || is_empty))
        objection = is_empty     ? "empty"
                    : order == 0 ? "a scalar"
                    : order == 1 ? "a vector"
                                 : "of more than 16 modes";
    bool is_eligible = !objection && n_long_modes > 1;
    if (objection) {
        list(chooser->refused, sizeof chooser->refused, name, objection);
        chooser->n_refused++;
    } else {
        list(is_eligible ? chooser->eligible : chooser->refused,
             is_eligible ? sizeof chooser->eligible : sizeof chooser->refused, name,
             cpr_list_text(shape, order, "x").text);
        chooser->n_eligible += is_eligible;
        chooser->n_refused += !is_eligible;
    }
    if (!chooser->wanted)
        return is_eligible && chooser->n_eligible == 1;
    if (!same_name(chooser->wanted, name) || chooser->n_matches++ > 0)
        return false;
    (void)snprintf(chooser->objection, sizeof chooser->objection, "%s", objection ? objection : "");
    return !objection;
}

bool cpr_chooser_finish(const cpr_chooser *chooser)
{
    cpr_context *context = chooser->context;
    const char *file = chooser->file_name;
    if (chooser->wanted && chooser->objection[0])
        return cpr_fail(context, CPR_BAD_INPUT,
                        "%s in %s is %s, and cprand takes dense real arrays of 2 to 16 modes",
                        chooser->wanted, file, chooser->objection);
    if (chooser->wanted ? chooser->n_matches > 0 : chooser->n_eligible == 1)
        return true;
    const char *others = chooser->n_eligible  ? chooser->eligible
                         : chooser->n_refused ? chooser->refused
                                              : "nothing";
    if (chooser->wanted)
        return cpr_fail(context, CPR_BAD_CALL, "%s has no array named %s; it has: %s", file,
                        chooser->wanted, others);
    if (chooser->n_eligible == 0)
        return cpr_fail(context, CPR_BAD_INPUT,
                        "%s holds no dense real array of 2 to 16 modes; it has: %s", file, others);
    return cpr_fail(context, CPR_BAD_CALL, "%s holds %zu arrays, so choose one with --var: %s",
                    file, chooser->n_eligible, others);
}
