// Filling a stencil's planes. The twin of array/planes.py.
#include "common.cuh"
#include "stencil.cuh"

constexpr int NO_PLANE = 255, MISSED_SLOTS = 61;

// The first cells of `totals` take the missed shifts, and the others count what was placed.
KERNEL place_edges(i64 m, In<u32> ends, In<W> weights, i64 direction, i64 longest, In<u8> table,
                   i64 n, Out<W> values, i64 cells, Out<i64> totals) {
  i64 edge = thread();
  if (edge >= m || weights[edge] == 0) return;
  i64 first = ends[2 * edge], second = ends[2 * edge + 1], shift = most(first, second) - least(first, second);
  if (shift == 0 || (second - first) * direction < 0) return;
  i64 plane = table[least(shift, longest)];
  if (plane == NO_PLANE) return poke(totals, shift % MISSED_SLOTS, shift);
  poke(values, plane * n + least(first, second), (W)weights[edge]);
  add(totals, MISSED_SLOTS + edge % cells, 1LL);
}

KERNEL survey(STENCIL, Out<bool> is_attracted, i64 cells, Out<i64> counts_and_repulsions) {
  TAKE_PIXEL(pixel);
  i64 count = 0, repulsion = 0;
  bool attracted = false;
  FOR_ARCS(pixel, [&](i64 other, int weight) {
    attracted |= weight > 0;
    if (other > pixel) ++count, repulsion += least(weight, 0);
  });
  is_attracted[pixel] = attracted;
  if (count) add(counts_and_repulsions, pixel % cells, count);
  if (repulsion) add(counts_and_repulsions, cells + pixel % cells, repulsion);
}
