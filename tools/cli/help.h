#pragma once

#include "commands.h"

/* For one command, or for the program if `chosen` is NULL. */
void print_help(const command *chosen, bool is_mpi);
void print_version(bool as_json);
