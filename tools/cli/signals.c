#include "signals.h"

#include <signal.h>
#include <stdatomic.h>
#include <stddef.h>

/* Atomic because the handler may run on any thread. */
static atomic_int caught;

static void remember(int number)
{
    caught = number;
}

void signals_install(void)
{
    /* No SA_RESTART: a read that waits on a pipe must return, so that the flag is seen. */
    struct sigaction stop = {.sa_handler = remember}, ignore = {.sa_handler = SIG_IGN};
    sigaction(SIGINT, &stop, NULL);
    sigaction(SIGTERM, &stop, NULL);
    sigaction(SIGPIPE, &ignore, NULL);
    sigaction(SIGXFSZ, &ignore, NULL);
}

int signals_caught(void)
{
    return caught;
}
