#include "io/sys/library.h"

#include <dlfcn.h>
#include <string.h>

static bool load(cpr_library *library)
{
    void *handle = dlopen(library->soname, RTLD_LAZY | RTLD_LOCAL);
    for (const cpr_symbol *symbol = library->symbols; handle && symbol->name; symbol++) {
        void *address = dlsym(handle, symbol->name);
        if (!address)
            return false;
        memcpy(symbol->slot, &address, sizeof address);
    }
    return handle != NULL;
}

bool cpr_library_load(cpr_context *context, cpr_library *library, const char *file_name)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    bool ok = library->is_loaded = library->is_loaded || load(library);
    if (!ok)
        cpr_record_failure(context, CPR_BAD_INPUT, "reading %s needs %s, from the package %s: %s",
                           file_name, library->soname, library->package, dlerror());
    pthread_mutex_unlock(&lock);
    return ok;
}
