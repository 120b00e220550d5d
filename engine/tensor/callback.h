/* A source whose values the caller's own function reads, a box at a time. */
#pragma once

#include "engine/session/session.h"
#include "io/source/source.h"

cpr_source *cpr_callback_open(cpr_context *context, const cpr_layout *layout,
                              const cpr_callback *theirs);
