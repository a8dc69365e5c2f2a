// The contraction of planes. The twin of array/contacts.py.
#include "common.cuh"

// A thread takes one plane in a box of pixels, whose edges join only a few pairs of labels. It sums
// up to HELD pairs before they go to the sort. Without keys, it only counts.
constexpr int SIDE = 4, HELD = 8;

KERNEL emit_contacts(i64 tasks, IMAGE, In<W> planes, In<int> costs, In<i64> shifts,
                     In<u32> labels, In<bool> is_linked, Out<u32> count, Out<i64> keys,
                     Out<int> sums) {
  i64 task = thread();
  if (task >= tasks) return;
  i64 across = (width + SIDE - 1) / SIDE, down = (height + SIDE - 1) / SIDE;
  i64 deep = (depth + SIDE - 1) / SIDE, plane = task / (across * down * deep);
  i64 left = task % across * SIDE, top = task / across % down * SIDE;
  i64 front = task / (across * down) % deep * SIDE, shift = shifts[plane];

  i64 held_keys[HELD];
  int held_sums[HELD], held = 0;
  auto emit = [&]() {
    u32 place = held ? add(count, 0, (u32)held) : 0;
    for (; held && keys; ++place) keys[place] = held_keys[--held], sums[place] = held_sums[held];
    held = 0;
  };
  for (i64 z = front; z < least(front + SIDE, depth); ++z)
    for (i64 y = top; y < least(top + SIDE, height); ++y)
      for (i64 x = left; x < least(left + SIDE, width); ++x) {
        i64 at = (z * height + y) * width + x;
        int weight = at < n ? planes[plane * n + at] : 0;
        if (costs) weight = costs[plane * 256 + (u8)weight];
        if (weight == 0) continue;
        u32 here = labels[at], there = labels[at + shift];
        if (here == there || !is_linked[at] || !is_linked[at + shift]) continue;
        i64 key = key_of(least(here, there), most(here, there));
        int slot = 0;
        while (slot < held && held_keys[slot] != key) ++slot;
        if (slot == HELD) emit(), slot = 0;
        if (slot == held) held_keys[held] = key, held_sums[held++] = 0;
        held_sums[slot] += weight;
      }
  emit();
}
