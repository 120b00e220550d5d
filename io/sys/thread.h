#pragma once

#include <pthread.h>
#include <stdbool.h>

/* Starts a thread that takes no signals, so that they reach the program's own threads. */
bool cpr_thread_start(pthread_t *thread, void *(*work)(void *), void *argument);
