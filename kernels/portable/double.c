#define REAL_BITS 64
#include "kernels/portable/vector.h"

#include "kernels/generic/real.h"
#include "kernels/install.h"

void cpr_portable_install_double(cpr_kernels *table)
{
    install_real_kernels(table);
}
