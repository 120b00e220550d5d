/* Which pages make the tensor, and in what shape. The rules are tifffile's, except that pages are
 * never dropped or made up in silence. */
#pragma once

#include "io/formats/tiff/directory.h"
#include "io/source/layout.h"

/* With this as --var, descriptions are ignored. */
#define CPR_TIFF_PLAIN "pages"
#define CPR_TIFF_PLAIN_ADVICE "--var " CPR_TIFF_PLAIN " takes the file's pages as they are"

typedef struct cpr_tiff_series {
    int order;
    size_t shape[2 * CPR_ORDER_LIMIT]; /* a reshaping of the pages, one after another */
    size_t *pages, n_pages;            /* as places in the chain */
    size_t n_images;                   /* more than n_pages if one directory stands for them all */
} cpr_tiff_series;

/* `wanted` is --var, or NULL. The caller frees series->pages, even on failure. */
bool cpr_tiff_choose_series(const cpr_tiff *tiff, const char *wanted, cpr_tiff_series *series);
