// Filling label images. The twin of array/filling.py.
#include "common.cuh"

KERNEL paint(i64 m, i64 depth, i64 height, i64 width, In<u32> table, In<u32> image, i64 from,
             i64 from_plane, i64 from_row, Out<u32> canvas, i64 to, i64 to_plane, i64 to_row) {
  if (thread() >= m) return;
  Voxel voxel(thread(), depth, height, width);
  i64 z = voxel.places[0], y = voxel.places[1], x = voxel.places[2];
  canvas[to + z * to_plane + y * to_row + x] = table[image[from + z * from_plane + y * from_row + x]];
}

// Such borders are rare, so each marks its surroundings itself.
KERNEL mark_near_borders(IMAGE, In<u32> labels, In<u8> nearest, In<bool> is_movable, i64 attracts,
                         i64 reach_z, i64 reach_y, i64 reach_x, Out<bool> is_near) {
  i64 at = thread(), reach[3] = {reach_z, reach_y, reach_x};
  if (at >= n) return;
  Voxel voxel(at, depth, height, width);
  u32 own = labels[at];
  for (int axis = 0; axis < 3; ++axis) {
    if (voxel.places[axis] == 0) continue;
    u32 other = labels[at - voxel.pitches[axis]];
    if (other == own || nearest[axis * n + at] < attracts) continue;
    if (!is_movable[own] || !is_movable[other]) continue;
    i64 low[3], high[3];
    for (int along = 0; along < 3; ++along) {
      low[along] = positive(voxel.places[along] - reach[along] - (along == axis));
      high[along] = least(voxel.places[along] + reach[along] + 1, voxel.sizes[along]);
    }
    for (i64 z = low[0]; z < high[0]; ++z)
      for (i64 y = low[1]; y < high[1]; ++y)
        for (i64 x = low[2]; x < high[2]; ++x) poke(is_near, (z * height + y) * width + x, true);
  }
}

KERNEL unassign_marked(i64 n, In<bool> is_near, In<bool> is_movable, Out<u32> labels) {
  i64 at = thread();
  if (at < n && is_near[at] && is_movable[labels[at]]) labels[at] = UNASSIGNED;
}

// `ages` gets the first round in which each voxel may hand on its label.
constexpr u8 NEVER = 255;

KERNEL find_depths(IMAGE, In<u32> labels, In<u8> nearest, Out<u8> depths, Out<u8> ages) {
  i64 at = thread();
  if (at >= n) return;
  Voxel voxel(at, depth, height, width);
  u8 strongest = 0;
  for (int axis = 0; axis < 3; ++axis)
    for (int side = 0; side <= voxel.has_next(axis); ++side)
      strongest = most(strongest, nearest[axis * n + at + side * voxel.pitches[axis]]);
  depths[at] = strongest, ages[at] = labels[at] > UNASSIGNED ? 0 : NEVER;
}

KERNEL mark_corners(IMAGE, In<u32> labels, Out<bool> is_corner) {
  i64 at = thread();
  if (at >= n) return;
  Voxel voxel(at, depth, height, width);
  bool is_fresh = true;
  for (int axis = 2; axis >= 0 && is_fresh; --axis)
    is_fresh = voxel.places[axis] == 0 || labels[at - voxel.pitches[axis]] != labels[at];
  is_corner[at] = is_fresh;
}

// A label that is taken in this round is never read in it, so a round needs only one launch.
KERNEL fill_once(i64 m, In<i64> unassigned, IMAGE, Out<u32> labels, In<u8> nearest, In<u8> depths,
                 Out<u8> ages, i64 round, i64 limit_z, i64 limit_y, i64 limit_x) {
  i64 limits[3] = {limit_z, limit_y, limit_x};
  if (thread() >= m) return;
  i64 at = unassigned[thread()], chosen = 0;
  if (peek(ages, at) != NEVER) return;
  Voxel voxel(at, depth, height, width);
  int best = 0;
  for (int axis = 2; axis >= 0; --axis) {
    for (int side = 0; side <= voxel.has_next(axis); ++side) {
      u8 affinity = nearest[axis * n + at + side * voxel.pitches[axis]];
      if (affinity < limits[axis]) continue;
      i64 other = at + (2 * side - 1) * voxel.pitches[axis];
      if (peek(ages, other) > round) continue;
      int rating = affinity << 8 | depths[other];
      if (rating > best) chosen = other, best = rating;
    }
  }
  if (best) labels[at] = labels[chosen], poke<u8>(ages, at, round + 1);
}
