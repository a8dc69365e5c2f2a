// Sums by key. The twin of array/segments.py.
#include "common.cuh"
#include "warps.cuh"
#include "rows.cuh"

KERNEL put_in_order(i64 m, In<i64> order, In<i64> keys, Out<i64> ordered, Out<i64> sums) {
  i64 place = thread();
  if (place < m) ordered[place] = keys[order[place]], sums[place] = 0;
}

// Each run of equal keys gets its sum at its first place; the others stay zero. A run is cut at
// every multiple of `longest`, so that no thread is left with a long one.
KERNEL sum_runs(i64 m, i64 longest, In<i64> order, In<i64> keys, In<W> values, Out<i64> sums) {
  i64 place = thread();
  if (place >= m) return;
  i64 key = keys[place];
  bool is_first = place == 0 || keys[place - 1] != key;
  if (!is_first && place % longest) return;
  i64 sum = 0, end = place;
  do sum += values[order[end++]];
  while (end < m && end % longest && keys[end] == key);
  if (is_first && end % longest) sums[place] = sum;
  else add(sums, is_first ? place : first_past(place, [&](i64 at) { return keys[at] == key; }), sum);
}

KERNEL count_by_row(i64 m, In<i64> keys, SIZES) {
  if (thread() < m) RESERVE(keys[thread()] >> 32, 1);
}

KERNEL place_by_row(i64 m, In<i64> keys, In<W> values, Out<u32> cursors, Out<u32> columns,
                    Out<W> placed) {
  i64 from = thread();
  if (from >= m) return;
  i64 key = keys[from];
  u32 place = add(cursors, key >> 32, 1u);
  columns[place] = key, placed[place] = values[from];
}

#define SUMS Out<u32> owners, Out<u32> sorted, Out<i64> sums

// Each key of a short row finds its place by counting those before it, and the first of each run
// sums it. The lanes of one row read the same addresses. The keys of long rows are only counted.
KERNEL sum_short_rows(ROWS, In<i64> skips, i64 short_row, In<u32> columns, In<W> values,
                      SUMS, Out<u32> in_long_rows) {
  auto is_wanted = [&](u32 row) {
    if (skips && skips[row] > 0) return false;
    u32 begin = offsets[row], size = offsets[row + 1] - begin;
    if (size > short_row && begin >= warp() * longest) add(in_long_rows, 0, size);
    return size <= short_row;
  };
  for_keys(n, longest, offsets, is_wanted, [&](u32 row, u32 place) {
    u32 begin = offsets[row], end = offsets[row + 1], own = columns[place], lower = 0, earlier = 0;
    i64 sum = 0;
    for (i64 at = begin; at < end; ++at) {
      u32 column = columns[at];
      W value = values[at];
      lower += column < own, earlier += column == own && (u32)at < place;
      sum += column == own ? value : 0;
    }
    sorted[begin + lower + earlier] = own, sums[begin + lower + earlier] = earlier ? 0 : sum;
    if (owners) owners[place] = row;
  });
}

KERNEL emit_long_rows(ROWS, In<i64> skips, i64 short_row, In<u32> columns, In<W> values,
                      Out<u32> count, Out<i64> keys, Out<W> emitted) {
  TAKE_CHUNK(chunk);
  if (offsets[chunk.node + 1] - offsets[chunk.node] <= short_row) return;
  if (skips && skips[chunk.node] > 0) return;
  u32 place = sum_in_team(member() ? 0 : add(count, 0, chunk.end - chunk.begin));
  FOR_CHUNK(at, chunk) {
    u32 to = place + (at - chunk.begin);
    keys[to] = key_of(chunk.node, columns[at]), emitted[to] = values[at];
  }
}

KERNEL put_back(i64 m, In<i64> long_keys, In<i64> long_sums, In<u32> offsets, SUMS) {
  i64 from = thread();
  if (from >= m) return;
  i64 key = long_keys[from], row = key >> 32, begin = offsets[row];
  i64 earliest = positive(from - (offsets[row + 1] - begin));
  i64 first = earliest + first_past(from - earliest, [&](i64 at) {
    return long_keys[earliest + at] >> 32 == row;
  });
  i64 place = begin + from - first;
  sorted[place] = key, sums[place] = long_sums[from];
  if (owners) owners[place] = row;
}
