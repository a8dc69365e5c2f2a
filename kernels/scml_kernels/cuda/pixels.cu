// Joining a stencil's calm pixels, and finding the unsettled. The twin of array/pixels.py.
#include "common.cuh"
#include "stencil.cuh"

KERNEL mark_loose_pixels(STENCIL, In<bool> is_attracted, i64 firm, Out<bool> is_loose,
                         Out<u32> parents) {
  TAKE_PIXEL(pixel);
  bool has_weak_edge = false;
  FOR_ARCS(pixel, [&](i64, int weight) { has_weak_edge |= weight < firm; });
  is_loose[pixel] = has_weak_edge && is_attracted[pixel], parents[pixel] = pixel;
}

KERNEL join_within_cells(i64 n, i64 height, i64 width, i64 side, i64 z_place, i64 y_place,
                         i64 x_place, In<W> weights, In<bool> is_loose, Out<u32> parents) {
  TAKE_PIXEL(pixel);
  if (is_loose[pixel]) return;
  auto join = [&](u32 along, i64 pitch, i64 place) {
    if (place >= 0 && along & (side - 1) && weights[pixel + place] > 0 && !is_loose[pixel - pitch])
      unite(parents, pixel, pixel - pitch);
  };
  Voxel voxel(pixel, 1, height, width);
  join(voxel.places[0], voxel.pitches[0], z_place);
  join(voxel.places[1], voxel.pitches[1], y_place);
  join(voxel.places[2], voxel.pitches[2], x_place);
}

KERNEL label_by_roots(i64 n, Out<u32> parents, Out<u32> labels) {
  TAKE_PIXEL(pixel);
  labels[pixel] = find(parents, pixel);
}

KERNEL mark_unsettled(STENCIL, In<bool> is_attracted, In<u32> labels, i64 heat, Out<bool> active) {
  TAKE_PIXEL(pixel);
  u32 own = labels[pixel];
  int margin = 0;
  FOR_ARCS(pixel, [&](i64 other, int weight) {
    margin += labels[other] == own ? weight : -most(weight, 0);
  });
  active[pixel] = is_attracted[pixel] && margin < heat;
}
