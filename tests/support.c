#include "tests/support.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { PATH_COUNT_LIMIT = 256 };

static char folder[PATH_MAX];
static char *paths[PATH_COUNT_LIMIT];

cpr_session *test_session(size_t budget_bytes, int threads)
{
    cpr_settings settings = CPR_INIT(cpr_settings);
    settings.memory_bytes = budget_bytes;
    settings.threads = threads;
    cpr_session *session;
    if (cpr_session_open(&settings, &session) != CPR_OK)
        abort();
    return session;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

static void remove_folder(void)
{
    nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

const char *test_path(const char *name)
{
    if (!folder[0]) {
        const char *parent = getenv("TMPDIR");
        (void)snprintf(folder, sizeof folder, "%s/cprand-test-XXXXXX", parent ? parent : "/tmp");
        if (!mkdtemp(folder) || atexit(remove_folder) != 0)
            abort();
    }
    for (int i = 0; i < PATH_COUNT_LIMIT; i++) {
        if (!paths[i] && asprintf(&paths[i], "%s/%s", folder, name) < 0)
            break;
        if (strcmp(paths[i] + strlen(folder) + 1, name) == 0)
            return paths[i];
    }
    abort();
}
