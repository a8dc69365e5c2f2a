// Compressed rows, shared out to teams by the chunk or to lanes by the key.

// A team's share of a row, so that no hub is left to one team. The first n teams take the first
// `longest` arcs of their rows. Each further one has a window of that many arcs, and takes what
// lies in it of the rest of a row; only the row in which the window begins can have any.
struct RowChunk {
  u32 node, begin, end;
  bool is_first, is_whole;
};

#define ROWS i64 n, i64 longest, In<u32> offsets
#define LEVEL ROWS, In<u32> targets, In<W> weights
// The members of a team read a chunk's arcs side by side. They must all return, or none.
#define FOR_CHUNK(arc, chunk) for (u32 arc = chunk.begin + member(); arc < chunk.end; arc += TEAM)
#define TAKE_CHUNK(chunk) \
  RowChunk chunk;         \
  if (!take_chunk(n, longest, offsets, chunk)) return

__device__ inline u32 find_row(u32 n, In<u32> offsets, u32 place) {
  return first_past(n, [&](u32 row) { return offsets[row + 1] > place; });
}

__device__ inline bool take_chunk(ROWS, RowChunk& chunk) {
  if (team() < n) {
    u32 node = team(), begin = offsets[node], size = offsets[node + 1] - begin;
    chunk = {node, begin, begin + least<u32>(size, longest), true, size <= (u32)longest};
    return true;
  }
  i64 window = (team() - n) * longest;
  if (window >= offsets[n]) return false;
  u32 node = find_row(n, offsets, window), begin = most<u32>(window, offsets[node] + longest);
  chunk = {node, begin, least<u32>(window + longest, offsets[node + 1]), false, false};
  return chunk.begin < chunk.end;
}

// Sums the members' values over a row's chunks in a cell that starts as zero. Returns the chunk's.
__device__ inline i64 sum_into(Out<i64> sums, RowChunk chunk, i64 value) {
  value = sum_in_team(value);
  if (value == 0 || member()) return value;
  if (chunk.is_whole) sums[chunk.node] = value;
  else add(sums, chunk.node, value);
  return value;
}

// Leaves the arc with the best positive rating of its row in a cell that starts as NONE.
template <class Rate> __device__ void keep_best(Out<u32> bests, RowChunk chunk, Rate rate) {
  Rating best = NO_RATING;
  u32 choice = NONE;
  FOR_CHUNK(arc, chunk) {
    Rating rating = rate(arc);
    if (rating.beats(best)) best = rating, choice = arc;
  }
  for (u32 step = 1; step < TEAM; step *= 2) {
    Rating other = {swap_in_team(best.connection, step), swap_in_team(best.rank, step)};
    u32 its_choice = swap_in_team(choice, step);
    if (other.beats(best)) best = other, choice = its_choice;
  }
  if (choice == NONE || member()) return;
  if (chunk.is_whole) {
    bests[chunk.node] = choice;
    return;
  }
  for (u32 held = NONE; held == NONE || best.beats(rate(held));) {
    u32 seen = swap_if(bests, chunk.node, held, choice);
    if (seen == held) return;
    held = seen;
  }
}

// A warp takes a window of `longest` keys, and calls `visit(row, place)` for those in wanted rows.
template <class Wanted, class Visit> __device__ void for_keys(ROWS, Wanted is_wanted, Visit visit) {
  u32 from = least<i64>(warp() * longest, offsets[n]), to = least<u32>(from + longest, offsets[n]);
  while (from < to) {
    u32 first = find_row(n, offsets, from), row = least<u32>(first + lane(), n);
    u32 begin = most(offsets[row], from), end = least(offsets[least<u32>(row + 1, n)], to);
    deal(begin < end && is_wanted(row) ? end - begin : 0, begin,
         [&](u32 bringer, u32 its_begin, u32 key) { visit(first + bringer, its_begin + key); });
    from = offsets[least<u32>(first + WARP, n)];
  }
}

// Whether the keys from `start` on, which a row is about to get, are those that make it long.
__device__ inline bool turns_long(u32 start, u32 count, u32 short_row) {
  return start <= short_row && start + count > short_row;
}

// Counts keys into `sizes[row + 1]`, and returns how many the row had. As in segments.py, the cell
// after n rows notes that one is long.
#define SIZES i64 n_rows, i64 short_row, Out<u32> sizes
#define RESERVE(row, count) reserve(n_rows, short_row, sizes, row, count)
__device__ inline u32 reserve(SIZES, u32 row, u32 count) {
  u32 start = add(sizes, row + 1, count);
  if (turns_long(start, count, short_row)) poke(sizes, n_rows + 1, 1u);
  return start;
}
