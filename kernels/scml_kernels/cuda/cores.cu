// The firmly held cores. The twin of array/cores.py.
#include "common.cuh"

KERNEL sum_holds(LEVEL, In<u32> labels, Out<i64> holds, Out<i64> doubts) {
  TAKE_STRIP(strip);
  u32 own = labels[strip.node];
  i64 hold = 0, doubt = 0;
  for (u32 arc = strip.begin; arc < strip.end; ++arc) {
    i64 weight = weights[arc];
    bool is_inside = labels[targets[arc]] == own;
    hold += is_inside ? positive(weight) : 0;
    doubt += positive(is_inside ? -weight : weight);
  }
  sum_into(holds, strip, hold), sum_into(doubts, strip, doubt);
}

KERNEL sum_pulls(LEVEL, In<bool> loose, Out<i64> pulls) {
  TAKE_STRIP(strip);
  i64 pull = 0;
  for (u32 arc = strip.begin; arc < strip.end; ++arc)
    if (loose[targets[arc]]) pull += positive(weights[arc]);
  sum_into(pulls, strip, pull);
}
