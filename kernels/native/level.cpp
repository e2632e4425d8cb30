// One SIMD level. The build compiles this file for each, with its own flags, GW_BYTES and GW_NAMESPACE.
#include "compare.h"
#include "record.h"
#include "waves.h"

namespace GW_NAMESPACE {

template <class T>
bool has_model(const char* kernel) {
    return Strip<T>::find(kernel);
}

template <class T>
constexpr native::Operations<T> operations = {simulate<T>,      sort<T>,             record_model<T>, record_array<T>,
                                              compare_means<T>, count_rejections<T>, statistics<T>,   has_model<T>,
                                              &wave_operations<T>};

extern const native::Level level = {operations<float>, operations<double>, GW_BYTES};

}  // namespace GW_NAMESPACE
