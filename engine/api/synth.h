#pragma once

#include "engine/model/model.h"

/* Writes the tensor that the model stands for, in float64, as cpr_array_output_open() describes. */
bool cpr_model_reconstruct(const cpr_model *model, const char *path, bool fortran_order);
