// The firmly held cores. The twin of array/cores.py.
#include "common.cuh"
#include "warps.cuh"
#include "rows.cuh"

KERNEL sum_holds(LEVEL, In<u32> labels, Out<i64> holds, Out<i64> doubts) {
  TAKE_CHUNK(chunk);
  u32 own = labels[chunk.node];
  i64 hold = 0, doubt = 0;
  FOR_CHUNK(arc, chunk) {
    i64 weight = weights[arc];
    bool is_inside = labels[targets[arc]] == own;
    hold += is_inside ? positive(weight) : 0;
    doubt += positive(is_inside ? -weight : weight);
  }
  sum_into(holds, chunk, hold), sum_into(doubts, chunk, doubt);
}

KERNEL mark_loose(i64 n, In<i64> holds, In<i64> doubts, i64 firmness, Out<bool> loose) {
  i64 node = thread();
  if (node < n) loose[node] = doubts[node] * firmness >= holds[node];
}

KERNEL sum_pulls(LEVEL, In<bool> loose, Out<i64> pulls) {
  TAKE_CHUNK(chunk);
  i64 pull = 0;
  FOR_CHUNK(arc, chunk)
    if (loose[targets[arc]]) pull += positive(weights[arc]);
  sum_into(pulls, chunk, pull);
}

KERNEL free_followers(i64 n, In<u32> labels, In<bool> loose, In<i64> holds, In<i64> pulls,
                      Out<u32> groups) {
  i64 node = thread();
  if (node >= n) return;
  groups[node] = loose[node] || 2 * pulls[node] >= holds[node] ? n + node : labels[node];
}
