// Converting a caller's numbers. The twin of array/values.py.
#include "common.cuh"

constexpr int LOWEST = -1074, CLASSES = 2175;  // as in level.py

// CuPy's kernels read a subnormal float as zero, but its bits are its value in units of 2^-149.
KERNEL widen_floats(i64 m, In<float> values, In<u32> bits, Out<double> wide) {
  i64 at = thread();
  if (at >= m) return;
  u32 own = bits[at];
  wide[at] = own & 0x7F800000 ? values[at] : (own & 0x7FFFFF) * (own >> 31 ? -0x1p-149 : 0x1p-149);
}

// Returns the binary fraction of a weight's magnitude, and sets its class.
__device__ inline double split(double weight, int& number) {
  double fraction = frexp(fabs(weight), &number);
  number = weight == 0 ? 0 : fraction > 1 ? CLASSES - 1 : number - LOWEST;
  return least(fraction, 1.0);
}

// Threads count in several rows in turn, so that they seldom meet. A last cell notes fractions.
KERNEL count_classes(i64 m, In<double> weights, i64 rows, Out<u32> counts) {
  i64 edge = thread();
  if (edge >= m) return;
  double weight = weights[edge];
  int number;
  split(weight, number);
  add(counts, edge % rows * CLASSES + number, 1u);
  if (weight != rint(weight) && !peek(counts, rows * CLASSES)) poke(counts, rows * CLASSES, 1u);
}

KERNEL scale(i64 m, In<double> weights, In<double> powers, Out<i64> scaled) {
  i64 edge = thread();
  if (edge >= m) return;
  int number;
  double weight = weights[edge], fraction = split(weight, number);
  scaled[edge] = (i64)most(rint(fraction * powers[number]), 1.0) * ((weight > 0) - (weight < 0));
}

// Each thread sums the same edges on every run, which fixes the rounding. Without labels, it sums
// the negative weights.
KERNEL sum_cut_edges(i64 threads, i64 m, In<u32> ends, In<double> weights, In<u32> labels,
                     Out<double> totals) {
  if (thread() >= threads) return;
  double total = 0;
  for (i64 edge = thread(); edge < m; edge += threads) {
    if (!labels) total += least(weights[edge], 0.0);
    else if (labels[ends[2 * edge]] != labels[ends[2 * edge + 1]]) total += weights[edge];
  }
  totals[thread()] = total;
}
