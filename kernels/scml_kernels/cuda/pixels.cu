// Clustering and moving a stencil's pixels. The twin of array/pixels.py.
#include "common.cuh"
#include "stencil.cuh"

constexpr int LUCK_BITS = 8;

__device__ inline u32 hash(u32 value, u32 salt) { return (value ^ salt) * 0x2C1B3C6Du; }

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
  auto join = [&](i64 along, i64 pitch, i64 place) {
    if (place >= 0 && along % side && weights[pixel + place] > 0 && !is_loose[pixel - pitch])
      unite(parents, pixel, pixel - pitch);
  };
  join(pixel / (height * width), height * width, z_place);
  join(pixel / width % height, width, y_place);
  join(pixel % width, 1, x_place);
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

// A thread takes one pixel of the colour. It reads only labels of other colours, which stand still.
KERNEL move_colour(i64 tasks, STENCIL, i64 height, i64 width, i64 n_colours, i64 z_step, i64 y_step,
                   i64 colour, Out<u32> labels, Out<bool> active, i64 salt, i64 heat, i64 wake) {
  if (thread() >= tasks) return;
  i64 across = (width + n_colours - 1) / n_colours, row = thread() / across;
  i64 first_colour = (y_step * (row % height) + z_step * (row / height)) % n_colours;
  i64 x = thread() % across * n_colours + (colour + n_colours - first_colour) % n_colours;
  i64 pixel = row * width + x;
  if (x >= width || pixel >= n || !active[pixel]) return;

  auto connect = [&](u32 label) {
    int connection = 0;
    FOR_ARCS(pixel, [&](i64 other, int weight) { connection += labels[other] == label ? weight : 0; });
    return connection;
  };
  u32 own = labels[pixel], alone = n + pixel, target = alone, tried = own;
  Rating best = {0, 1LL << 32};
  FOR_ARCS(pixel, [&](i64 other, int weight) {
    u32 label = labels[other];
    if (weight < 0 || label == own || label == tried) return;
    Rating rating = {connect(tried = label), hash(label, salt)};
    if (rating.beats(best)) best = rating, target = label;
  });
  i64 gain = (best.connection > 0 ? best.connection : connect(alone)) - connect(own);
  i64 luck = hash(alone, salt) >> (32 - LUCK_BITS);
  if (wake) active[pixel] = heat > 0 && gain + heat > 0 && target != own;
  if (target == own || gain + (luck * heat >> LUCK_BITS) + (heat > 0) <= 0) return;
  labels[pixel] = target;
  if (wake)
    FOR_ARCS(pixel, [&](i64 other, int weight) {
      if ((labels[other] == target) != (weight > 0)) poke(active, other, true);
    });
}
