// Flooding images of labels. The twin of array/flooding.py.
#include "common.cuh"

KERNEL choose_labels(i64 m, In<i64> loose, IMAGE, In<u32> labels, In<u8> faces, i64 level_z,
                     i64 level_y, i64 level_x, Out<u32> taken) {
  i64 place = thread(), levels[3] = {level_z, level_y, level_x};
  if (place >= m || taken[place] != LOOSE) return;
  i64 at = loose[place];
  Voxel voxel(at, depth, height, width);
  u8 strongest = 0;
  for (int axis = 2; axis >= 0; --axis) {
    for (int side = 0; side <= voxel.has_next(axis); ++side) {
      u8 code = faces[axis * n + at + side * voxel.pitches[axis]];
      if (code <= strongest || code < levels[axis]) continue;
      u32 other = labels[at + (2 * side - 1) * voxel.pitches[axis]];
      if (other > LOOSE) taken[place] = other, strongest = code;
    }
  }
}

// Marks the places that are done with MASKED.
KERNEL take_labels(i64 m, In<i64> loose, Out<u32> taken, Out<u32> labels) {
  i64 place = thread();
  if (place >= m) return;
  u32 label = taken[place];
  if (label > LOOSE) labels[loose[place]] = label, taken[place] = MASKED;
}
