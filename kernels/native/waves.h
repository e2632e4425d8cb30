// One SIMD level's operations on whole waves.
#pragma once

#include "reductions.h"
#include "search.h"
#include "tally.h"

namespace GW_NAMESPACE {

template <class T>
constexpr native::WaveOperations<T> wave_operations = {search<T>, transpose_samples<T>, row_sums<T>, tally<T>, score_sums<T>};

}  // namespace GW_NAMESPACE
