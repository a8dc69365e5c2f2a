// Contraction and projection. The twin of array/contraction.py.
#include "common.cuh"
#include "warps.cuh"
#include "rows.cuh"

// Each edge between clusters goes to the row of its higher end. Clusters are numbered by their first
// node, so the large ones tend to be low, and few rows turn long. A team takes a stretch of its
// cluster's row, so the edges need no sort by row, and there is no counter that all threads share.
KERNEL count_crossing(LEVEL, In<u32> clusters, SIZES, Out<u32> starts) {
  TAKE_CHUNK(chunk);
  u32 own = clusters[chunk.node], size = 0;
  FOR_CHUNK(arc, chunk) size += own > clusters[targets[arc]];
  size = sum_in_team(size);
  if (!member()) starts[team()] = size ? RESERVE(own, size) : NONE;
}

KERNEL place_crossing(LEVEL, In<u32> clusters, In<u32> rows, In<u32> starts, Out<u32> columns,
                      Out<W> values) {
  TAKE_CHUNK(chunk);
  if (starts[team()] == NONE) return;
  u32 own = clusters[chunk.node], place = rows[own] + starts[team()];
  for (u32 first = chunk.begin; first < chunk.end; first += TEAM) {
    u32 arc = first + member(), other = arc < chunk.end ? clusters[targets[arc]] : NONE, at = place;
    place += sum_in_team<u32>(own > other, at);
    if (own > other) columns[at] = other, values[at] = weights[arc];
  }
}

KERNEL look_up(i64 n, i64 n_labels, In<u32> labels, In<u32> mapping, Out<u32> fine) {
  i64 node = thread();
  if (node >= n) return;
  u32 coarse = mapping[node];
  fine[node] = coarse < n_labels ? labels[coarse] : coarse;
}
