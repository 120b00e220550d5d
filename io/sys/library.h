/* Libraries that are loaded when a file needs them. HDF5 and NetCDF bring dozens of others, which
 * would cost every run more time and memory than a small fit takes. */
#pragma once

#include "io/sys/context.h"

typedef struct cpr_symbol {
    const char *name;
    void *slot; /* a pointer that receives its address */
} cpr_symbol;

/* Static, one for each library. */
typedef struct cpr_library {
    const char *soname, *package;
    const cpr_symbol *symbols; /* up to one without a name */
    bool is_loaded;
} cpr_library;

/* For good, and safe from any thread. A failure names `file_name` and the package. */
bool cpr_library_load(cpr_context *context, cpr_library *library, const char *file_name);

/* With an X-macro that lists the names, these declare a struct of pointers and its symbols:
 *
 *     static struct { NAMES(CPR_SYMBOL_SLOT) } api;
 *     static const cpr_symbol symbols[] = {NAMES(CPR_SYMBOL_ENTRY){0}};
 */
#define CPR_SYMBOL_SLOT(name) __typeof__(name) *name; /* NOLINT(bugprone-macro-parentheses) */
#define CPR_SYMBOL_ENTRY(name) {#name, &api.name},
