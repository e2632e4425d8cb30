// What the driver shares with the kernels that it loads. This file is both C and C++.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long long s64;

enum { PAGE_BITS = 12, DEVICE_BITS = 36 };  // Each device has 2^36 addresses of its own.

enum { RECENT_READS = 64 };

typedef struct {
    u32 x, y, z;
} Triple;

// The launch that is running, and the thread within it.
typedef struct {
    Triple tid, ntid, ctaid, nctaid;
    u32 laneid;
    u64 device_memory;       // the first address of the launch's device
    const u8* is_allocated;  // a flag for each page of it
    u8* shared;
    u64 shared_bytes;
    u64 bytes_moved;  // to and from device memory, by the threads so far
    u64 recent_reads[RECENT_READS];
} Running;

// A translated module has one of these for each kernel, called `kernel_NAME`.
typedef struct {
    void (*entry)(u8** parameters);
    int cooperates;  // whether its threads ever wait for each other
    int max_threads, static_shared_bytes;
} Kernel;

// The ways in which threads wait for each other. Those after BLOCK_BARRIER are within a warp.
enum Collective { BLOCK_BARRIER, WARP_BARRIER, SHUFFLE_UP, SHUFFLE_DOWN, SHUFFLE_BFLY, SHUFFLE_IDX, BALLOT, MATCH, REDUCE };
enum Reduction { REDUCE_ADD, REDUCE_MIN, REDUCE_MAX, REDUCE_AND, REDUCE_OR, REDUCE_XOR };

#ifdef __cplusplus
extern "C" {
#endif
extern Running running;

// Waits for the block, or for the lanes in `members`. A block's barrier returns how many threads gave a value other
// than zero. A shuffle returns the value in its low half, and whether the source lane was in range in its high half.
u64 collective(enum Collective kind, u32 members, u64 value, u32 operand, u32 clamp);

// Ends the launch with an error.
__attribute__((noreturn, cold)) void fault(const char* what, u64 address);
#ifdef __cplusplus
}
#endif
