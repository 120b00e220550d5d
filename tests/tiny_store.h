#pragma once

/* Rewrites a store with few fit entries, which are otherwise nearly all of a tiny one. Aborts if
 * that fails. */
void test_trim_store(const char *path);
