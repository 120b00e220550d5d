#pragma once

#include "commands.h"

/* For one command, or for the program if `chosen` is NULL. */
void print_help(const command *chosen);
void print_version(bool as_json);
