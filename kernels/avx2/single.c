#define REAL_BITS 32
#include "kernels/avx2/vector.h"

#include "kernels/generic/real.h"
#include "kernels/install.h"

void cpr_avx2_install_single(cpr_kernels *table)
{
    install_real_kernels(table);
}
