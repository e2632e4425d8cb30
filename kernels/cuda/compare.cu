// The Kolmogorov-Smirnov and Anderson-Darling tests on sorted samples, a team of threads to each pair.
#include "../philox.h"
#include "../samples.h"
#include "common.cuh"

namespace gw {

// How many of n sorted values have a key below this one. Its loop is as long for every key, so a warp stays together.
template <class V>
GW_FN i32 rank_of(const V* sorted, i32 n, typename V::Key key) {
    i32 low = 0;
    for (; n > 1; n -= n / 2) low += sorted[low + n / 2].key() < key ? n / 2 : 0;
    return low + (sorted[low].key() < key);
}

// Calls visit(a0, a1, b0, b1) once for each distinct value: of a and b, a0 and b0 values lie below it, and a1 and
// b1 at or below it. The team shares out the places from `begin` to `end` of the merged samples. Each member finds
// the start of its stretch by bisection and walks on from there, and a value belongs to the last place that holds it.
template <int team, class V, class Visit>
GW_FN void distinct_values(const V* a, i32 n, const V* b, i32 m, i32 begin, i32 end, Visit visit) {
    const i32 stretch = (end - begin + team - 1) / team, place = begin + Team<team>::member() * stretch;
    if (place >= end) return;
    i32 i = merge_path(a, n, b, m, place), j = place - i, i0 = i, j0 = j;
    auto x = i < n ? a[i].key() : V::last_key, y = j < m ? b[j].key() : V::last_key, key = lesser(x, y);
    if ((i && a[i - 1].key() == key) || (j && b[j - 1].key() == key)) i0 = rank_of(a, n, key), j0 = rank_of(b, m, key);
    GW_KEEP_LOOP
    for (i32 left = lesser(stretch, end - place); left; --left) {
        const bool from_a = x <= y;
        i += from_a, j += !from_a;
        const auto next = (from_a ? i < n : j < m) ? (from_a ? a : b)[from_a ? i : j].key() : V::last_key;
        x = from_a ? next : x, y = from_a ? y : next;
        if (lesser(x, y) == key) continue;
        visit(i0, i, j0, j);
        i0 = i, j0 = j, key = lesser(x, y);
    }
}

template <int team, class V>
GW_FN double ad_sum(const V* a, i32 n, const V* b, i32 m, i32 begin, i32 end) {
    double sum = 0;
    distinct_values<team>(a, n, b, m, begin, end,
                          [&](i32 a0, i32 a1, i32 b0, i32 b1) { sum += ad_term(n, m, a0, a1, b0, b1); });
    return Team<team>::sum(sum);
}

// The statistic in float32.
template <int team, class V>
GW_FN float rough_ad(const V* a, const V* b, i32 p) {
    float sum = 0;
    distinct_values<team>(a, p, b, p, 0, 2 * p, [&](i32 a0, i32 a1, i32 b0, i32 b1) {
        // `ad_term` over p^2, arranged so that nothing cancels.
        const float below = a0 + b0, above = 2 * p - a1 - b1, tied = a1 - a0 + b1 - b0, gap = a0 - b0 + a1 - b1;
        // It is zero only if all the values are equal, and then so is the gap.
        const float spread = fmaf(4 * below, above, tied * (below + above));
        sum += __fdividef(tied * gap * gap, fmaxf(spread, 1));
    });
    return Team<team>::sum(sum) * (1 - __fdividef(0.5f, p));
}

// Float64 is up to 64 times slower than float32, so it is used only where float32 leaves the verdict in doubt.
template <int team, class V>
GW_FN bool ad_rejects(const V* a, const V* b, i32 p, double critical) {
    const float rough = rough_ad<team>(a, b, p), bound = float(critical);
    // Twice the worst error: one rounding for each of a member's terms, and under 40 besides, with the division's 4.
    const float doubt = rough * (2 * p / team + 40) * 0x1p-23f;
    if (rough - doubt > bound || rough + doubt < bound) return rough > bound;
    return ad_sum<team>(a, p, b, p, 0, 2 * p) * ad_scale(p, p) >= critical;
}

// A negative `shift` asks for AD. For KS, the distance reaches (shift + 1) / p exactly when one sample's value
// i + shift is below the other's value i.
template <int team, class V>
GW_FN bool rejects(const V* a, const V* b, i32 p, i32 shift, double critical) {
    if (shift < 0) return ad_rejects<team>(a, b, p, critical);
    bool apart = false;
    GW_KEEP_LOOP
    for (i32 i = Team<team>::member(); i + shift < p; i += team) apart |= (a[i + shift] < b[i]) | (b[i + shift] < a[i]);
    return Team<team>::any(apart);
}

// Rounding can leave averages that are all but equal out of order. That is rare, so they are sorted where they are,
// by a bitonic network as in sort.cu.
template <int team, class V>
GW_FN void restore_order(V* values, i32 p) {
    bool disordered = false;
    for (i32 i = Team<team>::member(); i + 1 < p; i += team) disordered |= values[i + 1] < values[i];
    if (!Team<team>::any(disordered)) return;
    for (i32 half = 1; half < p; half *= 2) {
        for (i32 stride = half; stride; stride /= 2) {
            Team<team>::wait();
            for (i32 i = Team<team>::member(); i < p; i += team) {
                const i32 j = i ^ (stride == half ? 2 * half - 1 : stride);
                if (j < i || j >= p || values[i] <= values[j]) continue;
                const V high = values[i];
                values[i] = values[j], values[j] = high;
            }
        }
    }
    Team<team>::wait();
}

// A task is one of a slot's `count` candidates, which start at the sample `index`. See `Backend.compare_means`.
template <class T, int team>
GW_KERNEL compare_means(i64 first, i64 last, GW_ROWS_OF(const Value<T>), i32 index, i32 count, i32 every,
                        Value<T>* means, i32 shift, double critical, u8* __restrict__ differs) {
    const i64 task = Team<team>::task(first);
    if (task >= last) return;
    const Rows<const Value<T>> rows GW_ROWS;
    const i32 own = index + i32(task % count);
    const Value<T>* candidate = rows.sample(task / count, own);
    Value<T>* mean = means + task * p;
    bool tied = false;
    for (i32 i = Team<team>::member(); i + 1 < p; i += team) tied |= candidate[i] == candidate[i + 1];
    if (Team<team>::any(tied)) {
        const Value<T>* latest = rows.sample(task / count, (own + 1) * every - 1);
        for (i32 i = Team<team>::member(); i < p; i += team) mean[i] = snap(mean[i], candidate, latest, p);
        Team<team>::wait();
    }
    if (shift < 0) restore_order<team>(mean, p);
    const bool rejected = rejects<team, Value<T>>(candidate, mean, p, shift, critical);
    if (Team<team>::member() == 0) differs[task] = rejected;
}

// A task is `run` strata of one of the `pairs` pairs of a slot and a candidate. The latest strata are the likeliest
// to differ, so they come first, and a later task that finds the count full has nothing to do. `counts` starts at
// zero, and ends the same in whichever order the tasks run.
template <class T, int team>
GW_KERNEL count_rejections(i64 first, i64 last, GW_ROWS_OF(const Value<T>), const i32* __restrict__ plan, i32 count,
                           i64 pairs, i32 run, i32 shift, double critical, u64 seed,
                           const u32* __restrict__ experiments, const u8* __restrict__ skip, i32* counts) {
    const i64 task = Team<team>::task(first);
    if (task >= last) return;
    const Rows<const Value<T>> rows GW_ROWS;
    const i64 pair = task % pairs, position = pair / count;
    const i32* row = plan + 5 * (pair % count);
    const i32 candidate = row[0], start = row[1], width = row[2], full = row[4] + 1;
    const i32 top = row[3] - i32(task / pairs) * run;
    const bool leader = Team<team>::member() == 0;
    if (skip && skip[pair]) {
        if (leader && task < pairs) counts[pair] = full;
        return;
    }
    if (top <= 0) return;
    const i32 room = full - Team<team>::sum(leader ? atomicAdd(counts + pair, 0) : 0);
    const Value<T>* own = rows.sample(position, candidate);
    i32 found = 0;
    for (i32 stratum = top - 1; stratum >= greater(top - run, 0) && found < room; --stratum) {
        const i64 index = partner(seed, experiments[active[position]], candidate, stratum, start, width);
        found += rejects<team>(own, rows.sample(position, i32(index)), p, shift, critical);
    }
    if (leader && found) {
        atomicAdd(counts + pair, found);
        atomicMin(counts + pair, full);
    }
}

// A task is `span` places of one pair, which has `pieces` of them. See `Backend.statistics`.
template <class T, int team>
GW_KERNEL partial_statistics(i64 first, i64 last, const Value<T>* __restrict__ firsts, i32 n,
                             const Value<T>* __restrict__ seconds, i32 m, i32 ad, i32 span, i32 pieces,
                             double* __restrict__ parts) {
    const i64 task = Team<team>::task(first);
    if (task >= last) return;
    const Value<T>*a = firsts + task / pieces * n, *b = seconds + task / pieces * m;
    const i32 begin = i32(task % pieces) * span, end = begin + lesser(span, n + m - begin);
    double part;
    if (ad) {
        part = ad_sum<team>(a, n, b, m, begin, end);
    } else {
        i64 widest = 0;
        distinct_values<team>(a, n, b, m, begin, end, [&](i32, i32 a1, i32, i32 b1) {
            const i64 gap = i64(m) * a1 - i64(n) * b1;
            widest = greater(widest, greater(gap, -gap));
        });
        part = double(Team<team>::reduce(widest, [](i64 x, i64 y) { return greater(x, y); }));
    }
    if (Team<team>::member() == 0) parts[task] = part;
}

// A task is one pair.
template <class T>
GW_KERNEL join_statistics(i64 first, i64 last, const T* __restrict__ parts, i32 n, i32 m, i32 ad, i32 pieces,
                          T* __restrict__ statistics) {
    const i64 task = Team<1>::task(first);
    if (task >= last) return;
    T whole = 0;
    for (i64 i = task * pieces; i < (task + 1) * pieces; ++i) whole = ad ? whole + parts[i] : greater(whole, parts[i]);
    statistics[task] = ad ? whole * ad_scale(n, m) : whole;
}

}  // namespace gw
