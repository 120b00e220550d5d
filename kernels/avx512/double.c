#define REAL_BITS 64
#include "kernels/avx512/vector.h"

#include "kernels/generic/real.h"
#include "kernels/install.h"

void cpr_avx512_install_double(cpr_kernels *table)
{
    install_real_kernels(table);
}
