// The clusters of a stencil. The twin of array/pixel_clusters.py.
#include "common.cuh"
#include "stencil.cuh"

KERNEL unite_pixels(STENCIL, In<u32> labels, In<u32> others, Out<u32> parents) {
  TAKE_PIXEL(pixel);
  u32 own = labels[pixel], root = pixel;
  FOR_ARCS(pixel, [&](i64 other, int weight) {
    if (weight < 0 || labels[other] != own || (others && others[other] != others[pixel])) return;
    if (peek(parents, other) != root) root = unite(parents, root, other);
  }, 1, 2);
}

KERNEL cut_of_pixels(STENCIL, In<u32> labels, i64 cells, Out<i64> totals) {
  TAKE_PIXEL(pixel);
  u32 own = labels[pixel];
  i64 cut = 0;
  FOR_ARCS(pixel, [&](i64 other, int weight) { cut += labels[other] != own ? weight : 0; }, 0, 2);
  if (cut) add(totals, (u32)pixel % (u32)cells, cut);
}

KERNEL weigh_doubts(STENCIL, In<u32> labels, i64 firmness, Out<bool> is_loose, Out<u32> holds) {
  TAKE_PIXEL(pixel);
  u32 own = labels[pixel];
  i64 hold = 0, doubt = 0;
  FOR_ARCS(pixel, [&](i64 other, int weight) {
    bool is_inside = labels[other] == own;
    hold += is_inside ? positive(weight) : 0, doubt += positive(is_inside ? -weight : weight);
  });
  holds[pixel] = hold, is_loose[pixel] = doubt * firmness >= hold;
}

KERNEL free_following_pixels(STENCIL, In<u32> labels, In<bool> is_loose, Out<u32> holds_then_cores) {
  TAKE_PIXEL(pixel);
  i64 drag = 0;
  FOR_ARCS(pixel, [&](i64 other, int weight) { drag += is_loose[other] ? positive(weight) : 0; });
  bool is_free = is_loose[pixel] || 2 * drag >= holds_then_cores[pixel];
  holds_then_cores[pixel] = is_free ? n + pixel : labels[pixel];
}
