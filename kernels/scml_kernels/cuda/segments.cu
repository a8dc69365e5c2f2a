// Sums by key. The twin of array/segments.py.
#include "common.cuh"

KERNEL put_in_order(i64 m, In<i64> order, In<i64> keys, Out<i64> ordered, Out<i64> sums) {
  i64 place = thread();
  if (place < m) ordered[place] = keys[order[place]], sums[place] = 0;
}

// Each run of equal keys gets its sum at its first place; the others stay zero. A run is cut at
// every multiple of `longest`, so that no thread is left with a long one.
KERNEL sum_runs(i64 m, i64 longest, In<i64> order, In<i64> keys, In<W> values, Out<i64> sums) {
  i64 place = thread();
  if (place >= m) return;
  i64 key = keys[place];
  bool is_first = place == 0 || keys[place - 1] != key;
  if (!is_first && place % longest) return;
  i64 sum = 0, end = place;
  do sum += values[order[end++]];
  while (end < m && end % longest && keys[end] == key);
  if (is_first && end % longest) sums[place] = sum;
  else add(sums, is_first ? place : first_past(place, [&](i64 at) { return keys[at] == key; }), sum);
}
