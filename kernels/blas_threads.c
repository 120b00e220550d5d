/* Holds OpenBLAS to one thread while we use it, and gives the program its setting back. */
#include <assert.h>
#include <pthread.h>

#include "kernels/linalg.h"

/* Weak, so that they are NULL with any other BLAS. */
extern int openblas_get_num_threads(void) __attribute__((weak, visibility("default")));
extern void openblas_set_num_threads(int n) __attribute__((weak, visibility("default")));
extern int blas_thread_shutdown_(void) __attribute__((weak, visibility("default")));

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static size_t n_holders;
static int saved_threads = 1;

void cpr_blas_begin(void)
{
    pthread_mutex_lock(&lock);
    if (n_holders++ == 0 && openblas_get_num_threads && openblas_set_num_threads) {
        saved_threads = openblas_get_num_threads();
        if (saved_threads > 1)
            openblas_set_num_threads(1);
    }
    pthread_mutex_unlock(&lock);
}

void cpr_blas_end(void)
{
    pthread_mutex_lock(&lock);
    assert(n_holders > 0);
    if (--n_holders == 0 && saved_threads > 1)
        openblas_set_num_threads(saved_threads);
    pthread_mutex_unlock(&lock);
}

void cpr_blas_dismiss_threads(void)
{
    pthread_mutex_lock(&lock);
    if (n_holders == 0 && openblas_set_num_threads && blas_thread_shutdown_ &&
        openblas_get_num_threads() > 1) {
        openblas_set_num_threads(1);
        blas_thread_shutdown_();
    }
    pthread_mutex_unlock(&lock);
}
