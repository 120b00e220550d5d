#pragma once

#include <stdbool.h>

/* Prints the command line again, with --resume, so that a shell takes every word as it was. */
void print_resume_command(char **words, bool has_resume, bool needs_launcher);
