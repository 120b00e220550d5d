/* Threads for short bursts of arithmetic. A team serves one caller at a time. */
#pragma once

#include "io/sys/context.h"

typedef struct cpr_team cpr_team;
typedef void cpr_task(void *user, size_t index, int member);

/* The caller counts as member 0. If the system refuses threads, the team is smaller. */
cpr_team *cpr_team_open(cpr_context *context, int members);
void cpr_team_close(cpr_team *team);
/* Runs task(user, 0 .. count - 1, member) in any order, and returns when all have ended. A NULL
 * team is the caller alone. */
void cpr_team_run(cpr_team *team, size_t count, cpr_task *task, void *user);
