// Moving a stencil's pixels. The twin of array/pixels.py.
// It is compiled for the number of a pixel's ARCS, which lets them all stay in registers.
#include "common.cuh"
#include "warps.cuh"
#include "stencil.cuh"

constexpr u32 LUCK_BITS = 8, STRETCH = 8;  // as in stencil.py and pixel_moves.py
#define FOR_HELD(arc) UNROLLED for (int arc = 0; arc < ARCS; ++arc)

__device__ inline u32 hash(u32 value, u32 salt) { return (value ^ salt) * 0x2C1B3C6Du; }

__device__ inline void move_pixel(STENCIL, u32 pixel, Out<u32> labels, Out<bool> active, u32 salt,
                                  i64 heat, bool wake) {
  u32 own = labels[pixel], alone = n + pixel, target = alone, seen[ARCS];
  int pulls[ARCS];
  FOR_HELD(arc) {
    pulls[arc] = weights[pixel + arcs[2 * arc + 1]];
    seen[arc] = pulls[arc] ? labels[pixel + (u32)arcs[2 * arc]] : own;
  }
  auto connect = [&](u32 label) {
    int connection = 0;
    FOR_HELD(arc) connection += seen[arc] == label ? pulls[arc] : 0;
    return connection;
  };
  // Going from label to label, and not from arc to arc, keeps the lanes of a warp in step.
  auto find_candidate = [&](u32 lowest) {
    u32 found = NONE;
    FOR_HELD(arc) {
      bool is_candidate = (pulls[arc] > 0) & (seen[arc] != own) & (seen[arc] >= lowest);
      found = least(found, is_candidate ? seen[arc] : NONE);
    }
    return found;
  };
  Rating best = NO_RATING;
  for (u32 label = find_candidate(0); label != NONE; label = find_candidate(label + 1)) {
    Rating rating = {connect(label), hash(label, salt)};
    if (rating.beats(best)) best = rating, target = label;
  }
  i64 gain = connect(target) - connect(own), luck = hash(alone, salt) >> (32 - LUCK_BITS);
  if (wake) active[pixel] = heat > 0 && gain + heat > 0 && target != own;
  if (target == own || gain + (luck * heat >> LUCK_BITS) + (heat > 0) <= 0) return;
  labels[pixel] = target;
  if (wake) FOR_HELD(arc) {
    bool is_upset = pulls[arc] && (seen[arc] == target) != (pulls[arc] > 0);
    if (is_upset) poke(active, pixel + (u32)arcs[2 * arc], true);
  }
}

// A lane brings the active pixels among a stretch of the colour's in one row. A move reads only
// labels of other colours, which stand still.
KERNEL move_colour(i64 tasks, STENCIL, i64 height, i64 width, i64 n_colours, i64 z_step, i64 y_step,
                   i64 colour, Out<u32> labels, Out<bool> active, i64 salt, i64 heat, i64 wake) {
  u32 step = n_colours, across = (width + step * STRETCH - 1) / (step * STRETCH);
  u32 row = (u32)thread() / across, y = row % (u32)height, z = row / (u32)height;
  u32 first_colour = ((u32)y_step * (y % step) + (u32)z_step * (z % step)) % step;
  u32 x = (u32)thread() % across * step * STRETCH + ((u32)colour + step - first_colour) % step;
  u32 first = row * width + x, end = thread() < tasks ? least((row + 1) * width, n) : 0;
  u32 found = 0, count = 0;  // the places in the stretch, with four bits for each
  for (u32 place = 0; place < STRETCH; ++place)
    if (first + place * step < end && active[first + place * step]) found |= place << 4 * count++;
  deal(count, key_of(first, found), [&](u32, i64 note, u32 item) {
    u32 pixel = (note >> 32) + ((u32)note >> 4 * item & 15) * step;
    move_pixel(n, n_arcs, arcs, weights, pixel, labels, active, salt, heat, wake);
  });
}
