// The first round. The twin of array/pairing.py.
#include "common.cuh"
#include "warps.cuh"
#include "rows.cuh"

KERNEL choose_arcs(LEVEL, i64 touching, In<u32> barriers, i64 salt, Out<u32> arcs) {
  TAKE_CHUNK(chunk);
  u32 side = barriers ? barriers[chunk.node] : 0;
  keep_best(arcs, chunk, [&](u32 arc) {
    i64 weight = weights[arc];
    if (weight <= 0 || !(weight & touching)) return Rating{0, 0};
    u32 other = targets[arc];
    if (barriers && barriers[other] != side) return Rating{0, 0};
    return Rating{weight, scramble(chunk.node ^ other, salt)};
  });
}

KERNEL arcs_to_partners(i64 n, In<u32> targets, Out<u32> choices) {
  i64 node = thread();
  if (node >= n) return;
  u32 arc = choices[node];
  choices[node] = arc == NONE ? (u32)node : targets[arc];
}

KERNEL join_pairs(i64 n, In<u32> choices, i64 reach, Out<u32> labels, Out<bool> alone) {
  i64 node = thread();
  if (node >= n) return;
  u32 end = node;
  for (int step = 0; step < reach; ++step) end = choices[end];
  u32 partner = choices[end];
  bool is_mutual = choices[partner] == end;
  labels[node] = is_mutual ? least(end, partner) : (u32)node;
  alone[node] = !is_mutual;
}
