/* How processes share a pass: the seam between the sweep and its peers.
 *
 * The pass is cut into *legs*. Each process sweeps its own share of a leg, and then they combine
 * their sums. Between legs all hold what one process would at that position, so a checkpoint there
 * serves any number of them. Legs depend on the position and the number of processes, never on the
 * time, so the bits do not either. */
#pragma once

#include "io/sweep/sweep.h"

/* In positions of the pass. */
typedef struct cpr_leg {
    uint64_t first, end;
    uint64_t own_first, own_end;
    bool has_whole_bands; /* in each share, so that a process can close its own boxes */
} cpr_leg;

/* A pass that cannot be shared is made whole by every process. */
bool cpr_is_shared(const cpr_context *context, const cpr_pass *pass);

/* The one that starts at the pass's position. */
cpr_leg cpr_plan_leg(const cpr_source *source, const cpr_box *cover, const cpr_pass *pass);
/* Plans it, and moves the position to this process's share. `fingerprint` is as for cpr_meet(). */
bool cpr_leg_begin(cpr_leg *leg, const cpr_source *source, const cpr_box *cover, cpr_pass *pass,
                   uint64_t fingerprint);
/* Once the share is done or has failed. Leaves the position at the leg's end. */
bool cpr_leg_end(const cpr_leg *leg, const cpr_source *source, const cpr_box *cover,
                 cpr_pass *pass);
