// The bookkeeping of the sequential loop: the page table, the stack of free pages, and the list of running slots.
// `Index` is i32. It is a parameter because kernels are looked up as instances of templates.
#include "common.cuh"

namespace gw {

// A task is one of the `pages` new pages of an active slot, which has `held` already. They lie on the stack from `top`.
template <class Index>
GW_KERNEL assign_pages(i64 first, i64 last, Index* __restrict__ table, i32 slots, const Index* __restrict__ active,
                       i32 held, i32 pages, const Index* __restrict__ stack, i64 top) {
    const i64 task = Team<1>::task(first);
    if (task < last) table[(held + task % pages) * slots + active[task / pages]] = stack[top + task];
}

// A task is one active slot, with `count` candidates from the number `candidate`. If none of them ends its search it
// joins `running`, and otherwise its pages go on the stack. `sizes` counts both kinds of slot, from zero. The order
// in which tasks take their places decides only where samples are kept.
template <class Index>
GW_KERNEL retire_slots(i64 first, i64 last, const Index* __restrict__ table, i32 slots, const Index* __restrict__ active,
                       i32 held, const i32* __restrict__ counts, const i32* __restrict__ allowed, i32 count, i32 candidate,
                       i32 until_failure, i32* __restrict__ outcomes, Index* __restrict__ running,
                       Index* __restrict__ stack, i64 top, i32* sizes) {
    using Warp = Team<warp>;
    const i64 task = Warp::task(first);
    if (task >= last) return;
    i32 end = Warp::member();
    while (end < count && i32(counts[task * count + end] > allowed[end]) != until_failure) end += warp;
    end = Warp::reduce(end, [](i32 a, i32 b) { return lesser(a, b); });
    const bool finished = end < count, leader = Warp::member() == 0;
    const Index slot = active[task];
    const i64 place = Warp::sum(leader ? atomicAdd(sizes + finished, 1) : 0);
    if (!finished) {
        if (leader) running[place] = slot;
        return;
    }
    if (leader) outcomes[slot] = candidate + end;
    for (i64 row = Warp::member(); row < held; row += warp) stack[top + place * held + row] = table[row * slots + slot];
}

}  // namespace gw
