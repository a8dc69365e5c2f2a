// From an edge list to compressed rows. The twin of array/building.py.
#include "common.cuh"

KERNEL edges_to_keys(i64 m, In<u32> ends, Out<i64> keys) {
  i64 edge = thread();
  if (edge >= m) return;
  u32 first = ends[2 * edge], second = ends[2 * edge + 1];
  keys[edge] = key_of(least(first, second), most(first, second));
}

struct Edge {
  u32 first, second;
  i64 weight;
};

// Whether a place holds the sum of an edge between live nodes. Without names, all nodes live.
__device__ inline bool take_edge(i64 m, In<i64> keys, In<i64> sums, In<u32> names,
                                 In<bool> live, Edge& edge) {
  i64 place = thread();
  if (place >= m || (edge.weight = sums[place]) == 0) return false;
  i64 key = keys[place];
  edge.first = key >> 32, edge.second = key;
  if (edge.first == edge.second) return false;
  if (!names) return true;
  if (!live[edge.first] || !live[edge.second]) return false;
  edge.first = names[edge.first], edge.second = names[edge.second];
  return true;
}

// The cell after all degrees says whether a sum needs more than 32 bits.
KERNEL count_arcs(i64 m, In<i64> keys, In<i64> sums, In<u32> names, In<bool> live, i64 n,
                  Out<u32> degrees) {
  Edge edge;
  if (!take_edge(m, keys, sums, names, live, edge)) return;
  add(degrees, edge.first + 1, 1u), add(degrees, edge.second + 1, 1u);
  if (edge.weight != (int)edge.weight) poke(degrees, n + 1, 1u);
}

KERNEL place_arcs(i64 m, In<i64> keys, In<i64> sums, In<u32> names, In<bool> live,
                  Out<u32> cursors, Out<u32> targets, Out<W> weights) {
  Edge edge;
  if (!take_edge(m, keys, sums, names, live, edge)) return;
  u32 there = add(cursors, edge.first, 1u), back = add(cursors, edge.second, 1u);
  targets[there] = edge.second, weights[there] = edge.weight;
  targets[back] = edge.first, weights[back] = edge.weight;
}
