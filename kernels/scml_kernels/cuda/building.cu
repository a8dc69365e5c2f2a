// From an edge list to compressed rows. The twin of array/building.py.
#include "common.cuh"
#include "warps.cuh"
#include "rows.cuh"

KERNEL edges_to_keys(i64 m, In<u32> ends, Out<i64> keys) {
  i64 edge = thread();
  if (edge >= m) return;
  u32 first = ends[2 * edge], second = ends[2 * edge + 1];
  keys[edge] = key_of(most(first, second), least(first, second));
}

#define EDGES i64 m, In<u32> firsts, In<u32> seconds, In<i64> sums
#define TAKE_EDGE(edge) \
  Edge edge;            \
  if (!take_edge(m, firsts, seconds, sums, edge)) return

struct Edge {
  u32 first, second;
  i64 weight;
};

// Whether a place holds the sum of an edge.
__device__ inline bool take_edge(EDGES, Edge& edge) {
  i64 place = thread();
  if (place >= m) return false;
  edge = {firsts[place], seconds[place], sums[place]};
  return edge.weight && edge.first != edge.second;
}

KERNEL mark_attracted(EDGES, Out<bool> is_live) {
  TAKE_EDGE(edge);
  if (edge.weight > 0) poke(is_live, edge.first, true), poke(is_live, edge.second, true);
}

// Pair c + 1 of `counts` gets the arcs of cluster c, and whether it has any. The pair after the last
// cluster's says whether a sum needs more than 32 bits, and whether a row is long.
KERNEL count_arcs(EDGES, In<bool> is_live, i64 k, i64 short_row, Out<u32> counts) {
  TAKE_EDGE(edge);
  if (is_live && !(is_live[edge.first] && is_live[edge.second])) return;
  auto count = [&](i64 cluster) {
    u32 before = add(counts, 2 * cluster + 2, 1u);
    if (before == 0) counts[2 * cluster + 3] = 1;
    if (turns_long(before, 1, short_row)) poke(counts, 2 * k + 3, 1u);
  };
  count(edge.first), count(edge.second);
  if (edge.weight != (int)edge.weight) poke(counts, 2 * k + 2, 1u);
}

// `so_far` is the running sum of those pairs. With `prune`, only clusters with arcs become nodes.
KERNEL name_clusters(i64 k, In<u32> so_far, i64 prune, Out<u32> names, Out<u32> cursors,
                     Out<u32> offsets) {
  i64 cluster = thread();
  if (cluster == k) offsets[0] = 0;
  if (cluster >= k) return;
  u32 begin = so_far[2 * cluster], end = so_far[2 * cluster + 2], live = so_far[2 * cluster + 1];
  bool is_node = !prune || begin < end;
  u32 name = !prune ? cluster : is_node ? live : so_far[2 * k + 1] + cluster - live;
  names[cluster] = name, cursors[cluster] = begin;
  if (is_node) offsets[name + 1] = end;
}

KERNEL place_arcs(EDGES, In<u32> names, i64 n_nodes, Out<u32> cursors, Out<u32> targets,
                  Out<W> weights) {
  TAKE_EDGE(edge);
  u32 first = names[edge.first], second = names[edge.second];
  if (most(first, second) >= n_nodes) return;
  u32 there = add(cursors, edge.first, 1u), back = add(cursors, edge.second, 1u);
  targets[there] = second, weights[there] = edge.weight;
  targets[back] = first, weights[back] = edge.weight;
}
