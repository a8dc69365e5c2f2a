// The contraction of planes. The twin of array/contacts.py.
#include "common.cuh"
#include "warps.cuh"
#include "rows.cuh"

// A thread takes one plane in a box of pixels, whose edges join only a few pairs of labels. It sums
// the last HELD pairs in registers, and calls `emit(key, sum)` for each that has to make room.
constexpr u32 SIDE = 4, HELD = 4;

#define CONTACTS \
  i64 tasks, IMAGE, In<W> planes, In<int> costs, In<i64> shifts, In<u32> labels, In<bool> is_linked
#define FOR_CONTACTS(...) \
  for_contacts(tasks, n, depth, height, width, planes, costs, shifts, labels, is_linked, __VA_ARGS__)

template <class Emit> __device__ void for_contacts(CONTACTS, Emit emit) {
  if (thread() >= tasks) return;
  u32 across = (width + SIDE - 1) / SIDE, down = (height + SIDE - 1) / SIDE;
  u32 deep = (depth + SIDE - 1) / SIDE, boxes = across * down * deep;
  i64 plane = thread() / boxes, shift = shifts[plane];
  Voxel box(thread() - plane * boxes, deep, down, across);
  u32 front = box.places[0] * SIDE, top = box.places[1] * SIDE, left = box.places[2] * SIDE;

  i64 keys[HELD] = {};
  int sums[HELD] = {};
  auto hold = [&](i64 key, int weight) {
    for (u32 slot = 0; slot < HELD; ++slot) {
      int taken = keys[slot] == key ? weight : 0;
      sums[slot] += taken, weight -= taken;
    }
    if (weight == 0) return;
    if (sums[0]) emit(keys[0], sums[0]);
    for (u32 slot = 1; slot < HELD; ++slot) keys[slot - 1] = keys[slot], sums[slot - 1] = sums[slot];
    keys[HELD - 1] = key, sums[HELD - 1] = weight;
  };
  for (u32 z = front; z < least<u32>(front + SIDE, depth); ++z)
    for (u32 y = top; y < least<u32>(top + SIDE, height); ++y) {
      i64 row = (z * height + y) * width;
      for (i64 at = row + left; at < least(row + least<i64>(left + SIDE, width), n); ++at) {
        int weight = planes[plane * n + at];
        if (costs) weight = costs[plane * 256 + (u8)weight];
        if (weight == 0) continue;
        u32 here = labels[at], there = labels[at + shift];
        bool counts = (here != there) & is_linked[at] & is_linked[at + shift];
        hold(key_of(most(here, there), least(here, there)), counts ? weight : 0);
      }
    }
  for (u32 slot = 0; slot < HELD; ++slot)
    if (sums[slot]) emit(keys[slot], sums[slot]);
}

KERNEL count_contacts(CONTACTS, SIZES) {
  FOR_CONTACTS([&](i64 key, int) { RESERVE(key >> 32, 1); });
}

KERNEL place_contacts(CONTACTS, Out<u32> cursors, Out<u32> columns, Out<int> values) {
  FOR_CONTACTS([&](i64 key, int sum) {
    u32 place = add(cursors, key >> 32, 1u);
    columns[place] = key, values[place] = sum;
  });
}
