#pragma once

/* From here on SIGINT and SIGTERM only set a flag, and a write to a closed pipe or past the limit
 * on file size fails like any other, so that every run ends by cleaning up. */
void signals_install(void);
/* The signal that asked the program to stop, or 0. */
int signals_caught(void);
