#include "kernels/generic/bytes.h"
#include "kernels/install.h"

void cpr_avx2_install_bytes(cpr_kernels *table)
{
    install_byte_kernels(table);
}
