// The C that translated instructions are written in. A register is an unsigned integer of its width.
#include "machine.h"

typedef _Float16 f16;
typedef float f32;
typedef double f64;
typedef unsigned __int128 u128;
typedef __int128 s128;

#define INLINE static inline __attribute__((always_inline))

#define REINTERPRET(name, From, To) \
    INLINE To name(From from) { return ((union { From from; To to; }){from}).to; }
REINTERPRET(as_f16, u16, f16)
REINTERPRET(as_f32, u32, f32)
REINTERPRET(as_f64, u64, f64)
REINTERPRET(bits_f16, f16, u16)
REINTERPRET(bits_f32, f32, u32)
REINTERPRET(bits_f64, f64, u64)

// What `.ftz` does to the bits of each float32 operand and result.
INLINE u32 flushed(u32 bits) { return bits & 0x7f800000 ? bits : bits & 0x80000000; }

// A NaN loses to any number, and -0 is less than +0.
#define EXTREMES(T)                                                                       \
    static T min_##T(T a, T b) {                                                          \
        return a == b ? as_##T(bits_##T(a) | bits_##T(b)) : a < b || b != b ? a : b;      \
    }                                                                                     \
    static T max_##T(T a, T b) {                                                          \
        return a == b ? as_##T(bits_##T(a) & bits_##T(b)) : a > b || b != b ? a : b;      \
    }
EXTREMES(f32)
EXTREMES(f64)

// A sorting network has thousands of these. Written out in place, they would take GCC many seconds.
static __attribute__((noipa)) u32 min_ftz(u32 a, u32 b) { return bits_f32(min_f32(as_f32(flushed(a)), as_f32(flushed(b)))); }
static __attribute__((noipa)) u32 max_ftz(u32 a, u32 b) { return bits_f32(max_f32(as_f32(flushed(a)), as_f32(flushed(b)))); }

INLINE u64 low_bits(u32 count) { return count < 64 ? (1ull << count) - 1 : ~0ull; }

INLINE u64 reversed_bits(u64 x, int width) {
    u64 result = 0;
    for (int i = 0; i < width; ++i) result = result << 1 | (x >> i & 1);
    return result;
}

INLINE u32 permuted_bytes(u32 low, u32 high, u32 selectors) {
    u32 result = 0;
    for (int i = 0; i < 4; ++i, selectors >>= 4) {
        const s8 byte = ((u64)high << 32 | low) >> 8 * (selectors & 7);
        result |= (u32)(u8)(selectors & 8 ? byte >> 7 : byte) << 8 * i;
    }
    return result;
}

INLINE u32 truth_table(u32 a, u32 b, u32 c, u32 table) {
    u32 result = 0;
    for (int row = 0; row < 8; ++row)
        if (table >> row & 1) result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c);
    return result;
}

// The functions below turn an address in a state space into a pointer, and refuse what a GPU would refuse.

INLINE void* aligned(u64 address, int size) {
    if (address % size) fault("a misaligned address", address);
    return (void*)address;
}

// A module's own variables lie between these two symbols of the linker.
extern __attribute__((visibility("hidden"))) char __ehdr_start[], _end[];

static void* in_global(u64 address, int size) {
    const u64 offset = address - running.device_memory;
    const int on_device = !(offset >> DEVICE_BITS) && running.is_allocated[offset >> PAGE_BITS];
    if (!on_device && (address < (u64)__ehdr_start || address >= (u64)_end))
        fault("an address that is not allocated on this device", address);
    running.bytes_moved += size;
    return aligned(address, size);
}

// Data that no thread writes, such as a model's parameters, does not count again while it is among the last few read.
static void* in_read_only(u64 address, int size) {
    u64* recent = running.recent_reads + address / 4 * 0x9E3779B97F4A7C15ull / (~0ull / RECENT_READS + 1);
    running.bytes_moved -= *recent == address ? size : 0;
    *recent = address;
    return in_global(address, size);
}

static void* in_shared(u32 address, int size) {
    if ((u64)address + size > running.shared_bytes) fault("an address beyond the block's shared memory", address);
    return aligned((u64)running.shared + address, size);
}
