/* The data of the samples that a model explains best and worst, one plane of each, and where in an
 * image there is no data at all. They are read from a tensor, or come from the model's annexes. */
#pragma once

#include "engine/report/plane.h"
#include "io/sweep/sweep.h"

enum { CPR_BEST, CPR_WORST, CPR_N_EXCERPTS };
/* What a model keeps of each plane, and of the coverage. */
enum { CPR_KEPT_POINTS = 4800, CPR_COVERAGE_CELLS = 40000 };

typedef struct cpr_excerpts {
    bool is_filled;
    int mode;                         /* of the samples, whose indices are in the planes' bases */
    cpr_plane planes[CPR_N_EXCERPTS]; /* which differ in nothing else */
    double *values[CPR_N_EXCERPTS];

    /* If `has_coverage`: whether each cell of that plane has a value anywhere in the tensor. */
    bool has_coverage;
    cpr_plane coverage;
    uint8_t *is_covered;

    cpr_arena arena; /* the caller closes it, even after a failure */
} cpr_excerpts;

void cpr_excerpts_carve(cpr_excerpts *self, cpr_arena *arena, size_t point_limit);

typedef struct cpr_excerpt_request {
    const cpr_model *model; /* with residuals for the samples */
    const cpr_arrangement *arrangement;
    size_t point_limit;
    bool has_missing;

    cpr_source *source;
    cpr_sweep *holder;    /* optional: one that may have all the boxes */
    size_t entry_limit;   /* on what is read, or 0. Planes are cropped for it, or left out. */
    bool is_preprocessed; /* the source's values are those that the factors model */
    bool reports_steps;
} cpr_excerpt_request;

/* All that the next allocates. */
size_t cpr_excerpts_read_bytes(const cpr_excerpt_request *request);
/* Starts from zeros, as does cpr_excerpts_load(). Either may succeed and fill in nothing. */
bool cpr_excerpts_read(cpr_excerpts *self, const cpr_excerpt_request *request);

/* Adds them to the model, which takes at most this much. */
#define CPR_EXCERPT_ANNEX_BYTES (128 * CPR_KIB)
bool cpr_excerpts_keep(const cpr_excerpts *self, cpr_model *model);
/* Annexes that do not suit the model are passed over, with a warning. */
bool cpr_excerpts_load(cpr_excerpts *self, const cpr_model *model, const char *path);

/* The rest are in excerpt_choice.c. The whole of an image if the slices hold one, or else of their
 * two longest modes, or of their only one. */
cpr_plane cpr_choose_sides(const cpr_factors *model, const cpr_arrangement *arrangement);
/* Sets the mode and the planes, not yet thinned.
 * `seen` counts the entries of each sample that are not missing, or is NULL. */
size_t cpr_choice_work_values(size_t rank);
void cpr_choose_planes(cpr_excerpts *self, const cpr_model *model,
                       const cpr_arrangement *arrangement, const double *seen, double *work);
