// Cuts and connected parts. The twin of array/clusters.py.
#include "common.cuh"
#include "warps.cuh"
#include "rows.cuh"

// Teams add to a few cells in turn, so that they seldom meet.
KERNEL cut_of_rows(LEVEL, In<u32> labels, i64 cells, Out<i64> totals) {
  TAKE_CHUNK(chunk);
  u32 own = labels[chunk.node];
  i64 cut = 0;
  FOR_CHUNK(arc, chunk) {
    u32 other = targets[arc];
    if (other < chunk.node && labels[other] != own) cut += weights[arc];
  }
  if ((cut = sum_in_team(cut)) && !member()) add(totals, chunk.node % (u32)cells, cut);
}

KERNEL repulsion_of_rows(LEVEL, i64 cells, Out<i64> totals) {
  TAKE_CHUNK(chunk);
  i64 sum = 0;
  FOR_CHUNK(arc, chunk) sum -= positive(-(i64)weights[arc]);
  if ((sum = sum_in_team(sum)) && !member()) add(totals, chunk.node % (u32)cells, sum);
}

KERNEL unite_rows(LEVEL, i64 touching, In<u32> labels, In<u32> others, Out<u32> parents) {
  TAKE_CHUNK(chunk);
  u32 own = labels[chunk.node], root = chunk.node;
  FOR_CHUNK(arc, chunk) {
    u32 other = targets[arc];
    if (other > chunk.node || labels[other] != own) continue;
    if (touching == -1 ? weights[arc] <= 0 : !(weights[arc] & touching)) continue;
    if (others && others[other] != others[chunk.node]) continue;
    if (peek(parents, other) != root) root = unite(parents, root, other);
  }
}

KERNEL find_roots(i64 n, Out<u32> parents, Out<u32> roots, Out<bool> is_root) {
  i64 node = thread();
  if (node >= n) return;
  u32 root = find(parents, node);
  roots[node] = root, is_root[node] = root == node;
}

KERNEL lower_firsts(i64 n, In<u32> labels, Out<u32> firsts) {
  i64 node = thread();
  if (node >= n) return;
  u32 label = labels[node];
  if (peek(firsts, label) > node) lower(firsts, label, node);
}

KERNEL firsts_as_roots(i64 n, In<u32> labels, In<u32> firsts, Out<u32> roots, Out<bool> is_root) {
  i64 node = thread();
  if (node >= n) return;
  u32 root = firsts[labels[node]];
  roots[node] = root, is_root[node] = root == node;
}

KERNEL number_roots(i64 n, In<u32> roots_so_far, Out<u32> roots, Out<u32> count) {
  i64 node = thread();
  if (node < n) roots[node] = roots_so_far[roots[node]] - 1;
  if (node == 0 && count) count[0] = roots_so_far[n - 1];
}
