#include "tests/faults/fault.h"

#include <errno.h>
#include <stdatomic.h>
#include <string.h>

static fault armed;
static atomic_bool is_armed, refused_unlink;
static atomic_size_t n_calls;
static const char *_Atomic first_victim;

const char *fault_name(fault_kind kind)
{
    static const char *const names[] = {"EIO", "ENOSPC", "EINTR", "short transfer", "no memory"};
    return names[kind];
}

void fault_arm(fault plan)
{
    armed = plan;
    n_calls = 0;
    first_victim = NULL;
    refused_unlink = false;
    is_armed = true;
}

fault_log fault_disarm(void)
{
    is_armed = false;
    return (fault_log){n_calls, first_victim, refused_unlink};
}

bool fault_strikes(const char *call, int kinds)
{
    static const int errors[] = {EIO, ENOSPC, EINTR, 0, ENOMEM};
    if (!is_armed || !(kinds & 1 << armed.kind))
        return false;
    size_t number = ++n_calls;
    if (armed.nth == 0 || number < armed.nth || (number > armed.nth && !armed.persists))
        return false;
    /* Even a storm of signals lets some calls through. */
    if (armed.kind == FAULT_EINTR && (number - armed.nth) % 4 == 3)
        return false;
    if (number == armed.nth)
        first_victim = call;
    if (strcmp(call, "unlink") == 0)
        refused_unlink = true;
    errno = errors[armed.kind];
    return true;
}

size_t fault_shorten(const char *call, size_t bytes)
{
    return bytes > 1 && fault_strikes(call, MAY_FALL_SHORT) ? bytes - bytes / 4 - 1 : bytes;
}
