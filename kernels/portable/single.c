#define REAL_BITS 32
#include "kernels/portable/vector.h"

#include "kernels/generic/real.h"
#include "kernels/install.h"

void cpr_portable_install_single(cpr_kernels *table)
{
    install_real_kernels(table);
}
