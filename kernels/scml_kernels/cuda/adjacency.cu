// The summed edges between labels. The twin of array/adjacency.py.
#include "common.cuh"

// A thread takes a stretch of edges, along which a pair repeats, and emits the sum of each run.
KERNEL emit_runs(i64 tasks, i64 stretch, i64 m, In<u32> here, In<u32> there, In<u8> affinities,
                 In<int> costs, i64 offsets, In<i64> bounds, Out<i64> count_and_repulsion,
                 Out<i64> keys, Out<int> sums) {
  if (thread() >= tasks) return;
  i64 edge = thread() * stretch, end = least(edge + stretch, m), last = 0, repulsion = 0;
  i64 offset = first_past(offsets, [&](i64 at) { return bounds[at + 1] > edge; });
  int sum = 0;
  auto emit = [&]() {
    if (sum == 0) return;
    i64 place = add(count_and_repulsion, 0, 1LL);
    keys[place] = last, sums[place] = sum, sum = 0;
  };
  for (; edge < end; ++edge) {
    u32 first = here[edge], second = there[edge];
    if (first == second || least(first, second) <= UNASSIGNED) continue;
    while (bounds[offset + 1] <= edge) ++offset;
    i64 key = key_of(least(first, second), most(first, second));
    if (key != last) emit(), last = key;
    int cost = costs[offset * 256 + affinities[edge]];
    sum += cost, repulsion += least(cost, 0);
  }
  emit();
  if (repulsion) add(count_and_repulsion, 1, repulsion);
}
