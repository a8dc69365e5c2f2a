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

// Each rim is a plane, a period, and a range of places in that.
KERNEL find_leaks(i64 n, In<W> values, i64 count, In<u32> rims, Out<bool> leaks) {
  TAKE_PIXEL(pixel);
  for (u32 at = 0; at < count; ++at) {
    u32 place = (u32)pixel % rims[4 * at + 1];
    bool is_on_rim = rims[4 * at + 2] <= place && place < rims[4 * at + 3];
    if (is_on_rim && values[rims[4 * at] * n + pixel]) poke(leaks, at, true);
  }
}

KERNEL count_pixel_arcs(STENCIL, Out<u32> degrees) {
  TAKE_PIXEL(pixel);
  u32 degree = 0;
  FOR_ARCS(pixel, [&](i64, int) { ++degree; });
  degrees[pixel + 1] = degree;
}

KERNEL place_pixel_arcs(STENCIL, In<u32> offsets, Out<u32> targets, Out<int> placed) {
  TAKE_PIXEL(pixel);
  u32 arc = offsets[pixel];
  FOR_ARCS(pixel, [&](i64 other, int weight) { targets[arc] = other, placed[arc++] = weight; });
}
