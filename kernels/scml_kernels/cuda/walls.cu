// One edge across each wall. The twin of array/walls.py.
#include "common.cuh"

// A thread takes a voxel of the window, which has this shape, first voxel and pitches.
KERNEL cross_walls(i64 m, i64 depth, i64 height, i64 width, i64 first, i64 z_pitch, i64 y_pitch,
                   i64 x_pitch, i64 n, In<u32> labels, In<u8> affinities, i64 pitch, i64 period,
                   i64 reach, Out<u32> count, Out<u32> here, Out<u32> there, Out<u8> weakest) {
  if (thread() >= m) return;
  Voxel voxel(thread(), depth, height, width);
  i64 end = first + voxel.places[0] * z_pitch + voxel.places[1] * y_pitch + voxel.places[2] * x_pitch;
  i64 start = end - pitch, edges = 1;
  u8 low = affinities[end];
  for (; low && labels[end] == UNASSIGNED && edges < period && end + pitch < n; ++edges)
    low = least(low, affinities[end += pitch]);
  for (; low && labels[end] > UNASSIGNED && labels[start] == UNASSIGNED && edges <= reach; ++edges)
    low = least(low, affinities[start]), start -= pitch;
  if (!low || edges == 1 || edges > reach || least(labels[start], labels[end]) <= UNASSIGNED) return;
  u32 place = add(count, 0, 1u);
  here[place] = labels[start], there[place] = labels[end], weakest[place] = low;
}
