/* One call that projects. project.c checks it and claims its output, project_scores.c finds the
 * scores in a pass, and project_model.c makes them into a model. */
#pragma once

#include "engine/model/model.h"
#include "engine/passes/survey.h"
#include "engine/solve/constraints/constraint.h"
#include "engine/tensor/tensor.h"

/* The samples whose entries leave their scores open. */
typedef struct cpr_undetermined {
    uint64_t count, first;
} cpr_undetermined;

typedef struct cpr_projecting {
    cpr_context *context;
    const cpr_model *fitted;
    int mode; /* of the samples */
    bool is_unconstrained;
    cpr_rule rule;
    double ridges[CPR_MAX_RANK]; /* the rule's */

    cpr_tensor *tensor; /* the new data: with all the model's modes, and centred and scaled as it */
    cpr_source *source; /* its source */
    bool may_miss;      /* entries, for all that is known before the pass */
    uint64_t job;

    /* The projection. Until it is finished, its factor of the samples holds the scores themselves,
     * and its residuals their squares. */
    cpr_model *made;
    cpr_totals totals;
    cpr_undetermined undetermined;
    double fit;
} cpr_projecting;

/* The projection's factors, without values. */
cpr_factors cpr_projected_outline(const cpr_projecting *self);
/* What the next two take. */
size_t cpr_projected_bytes(const cpr_projecting *self);
/* Sets `made`, with the fitted model's other factors and the names. */
bool cpr_projected_begin(cpr_projecting *self);
/* Sets the weights, the annexes, the fit and the record. */
bool cpr_projected_finish(cpr_projecting *self);
double *cpr_projected_residuals(const cpr_projecting *self);

/* The least memory that finds the scores, and what does so without going back in the source. */
size_t cpr_scores_bytes(const cpr_projecting *work, bool in_one_sweep);
bool cpr_find_scores(cpr_projecting *work);
