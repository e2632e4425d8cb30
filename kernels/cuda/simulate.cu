// Advances a model in lockstep.
#include "streams.cuh"

namespace gw {

// A task is one replication, so neighbouring threads write neighbouring values of a sample.
// Step `origin` goes to the row 0.
template <class Model, class T>
GW_KERNEL simulate(i64 first, i64 last, i32 start, i32 steps, GW_STREAMS_OF(T), GW_ROWS_OF(T), i32 origin) {
    const i64 task = Team<1>::task(first);
    if (task >= last) return;
    const Streams<T> streams GW_STREAMS;
    const Rows<T> rows GW_ROWS;
    const i64 position = task / p;
    const u32 replication = u32(task - position * p);
    auto block = streams.block(active[position], replication, p, start, 0);
    for (i32 index = start - origin; index < start - origin + steps; index += 4) {
        T out[4];
        streams.template advance<Model>(block, out);
        // The four rows follow each other unless pages are shorter than that.
        T* to = rows.sample(position, index);
        GW_UNROLL
        for (int i = 0; i < 4; ++i, to += p) {
            if (i && page_bits < 2 && table) to = rows.sample(position, index + i);
            to[replication] = out[i];
        }
    }
}

}  // namespace gw
