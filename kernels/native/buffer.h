// Memory that a kernel holds while it calls others, which use the team's scratch space.
#pragma once

#include "../portability.h"

namespace GW_NAMESPACE {

// An uninitialised array. The standard containers would be inline code that the SIMD levels share.
template <class T>
struct Buffer {
    T* const data;
    explicit Buffer(i64 count) : data(new T[count]) {}
    Buffer(const Buffer&) = delete;
    ~Buffer() { delete[] data; }
};

}  // namespace GW_NAMESPACE
