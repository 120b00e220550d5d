#pragma once

#include "commands.h"

/* Returns false after printing what is wrong with the call. *chosen is NULL only if help or the
 * version was asked for without a command. `args` points into `argv`. */
/* The caller frees args->repeated, even after a failure. */
bool parse_command_line(int argc, char **argv, const command **chosen, arguments *args);
