// What memory.cpp and launch.cpp share.
#pragma once

#include <mutex>

#include "machine.h"

enum Status {
    SUCCESS = 0,
    INVALID_VALUE = 1,
    OUT_OF_MEMORY = 2,
    INVALID_DEVICE = 101,
    INVALID_PTX = 218,
    INVALID_HANDLE = 400,
    NOT_FOUND = 500,
    LAUNCH_FAILED = 719,
};

constexpr int max_devices = 2;

// These two mirror the classes of the same names in machine.py, which describes their fields.
struct Settings {
    s64 devices, status, driver, capacity, room, execute, architecture, shared_limit;
};

struct Counts {
    s64 launches, waits, uploads, bytes_uploaded, bytes_downloaded;
    s64 allocations[max_devices], refused_allocations, bytes_moved;
    double kernel_seconds;
};

extern "C" {
extern Settings settings;
extern Counts counts;
}

extern thread_local int current_device;
extern std::mutex driver_lock;  // One call runs at a time, so all streams are in order.

// Keeps a message for cuGetErrorString.
__attribute__((format(printf, 2, 3))) Status failure(Status status, const char* format, ...);

// Points `running` at the current device's memory.
void enter_device();
