// Synchronous label propagation. The twin of array/propagation.py.
#include "common.cuh"
#include "warps.cuh"
#include "rows.cuh"

// A node is *settled* if its margin is positive, which an inactive one is given. Each arc of the
// others gets the label at its end, or NONE across a barrier.
KERNEL emit_connections(LEVEL, In<u32> labels, In<bool> active, In<u32> barriers, Out<i64> margins,
                        Out<u32> seen, Out<u32> bests) {
  TAKE_CHUNK(chunk);
  bool is_leader = chunk.is_first && !member();
  if (!active[chunk.node]) {
    if (is_leader) margins[chunk.node] = 1;
    return;
  }
  u32 own = labels[chunk.node];
  i64 margin = 0;
  FOR_CHUNK(arc, chunk) {
    i64 weight = weights[arc];
    margin += labels[targets[arc]] == own ? weight : -positive(weight);
  }
  if (sum_into(margins, chunk, margin) > 0 && chunk.is_whole) return;
  if (is_leader) bests[chunk.node] = NONE;
  FOR_CHUNK(arc, chunk) {
    u32 other = targets[arc];
    seen[arc] = barriers && barriers[other] != barriers[chunk.node] ? NONE : labels[other];
  }
}

KERNEL choose_connections(ROWS, In<i64> margins, In<u32> seen, In<i64> connections, i64 touching,
                          i64 salt, Out<u32> bests) {
  TAKE_CHUNK(chunk);
  if (margins[chunk.node] > 0) return;
  keep_best(bests, chunk, [&](u32 place) {
    i64 connection = connections[place];
    u32 label = seen[place];
    return Rating{label != NONE && connection & touching ? connection : 0, scramble(label, salt)};
  });
}

// It also clears what the last two kernels add to.
KERNEL propose(i64 n, In<u32> offsets, In<u32> labels, In<u32> seen, In<i64> connections,
               In<u32> bests, Out<i64> margins_then_gains, Out<u32> proposals, Out<i64> penalties,
               Out<bool> next) {
  i64 node = thread();
  if (node >= n) return;
  u32 own = labels[node];
  proposals[node] = own, next[node] = false;
  if (margins_then_gains[node] > 0) return;
  u32 begin = offsets[node], size = offsets[node + 1] - begin;
  auto find = [&](u32 label) {
    u32 at = first_past(size, [&](u32 place) { return seen[begin + place] >= label; });
    return at < size && seen[begin + at] == label ? begin + at : NONE;
  };
  u32 best = bests[node], label = best == NONE ? n + node : seen[best];
  if (label == own) return;
  u32 held = find(own);
  if (best == NONE && held == NONE) return;
  if (best == NONE) best = find(label);
  i64 gain = (best == NONE ? 0 : connections[best]) - (held == NONE ? 0 : connections[held]);
  if (gain >= 0) proposals[node] = label, margins_then_gains[node] = gain, penalties[node] = 0;
}

KERNEL sum_penalties(LEVEL, In<u32> labels, In<u32> proposals, In<i64> gains, In<u32> barriers, i64 salt,
                   Out<i64> penalties) {
  if (team() < n && proposals[team()] == labels[team()]) return;
  TAKE_CHUNK(chunk);
  u32 own = labels[chunk.node], proposal = proposals[chunk.node], rank = scramble(chunk.node, salt);
  if (proposal == own) return;
  i64 gain = gains[chunk.node], penalty = 0;
  FOR_CHUNK(arc, chunk) {
    u32 other = targets[arc], its_own = labels[other], its_proposal = proposals[other];
    if (its_own == its_proposal || (barriers && barriers[other] != barriers[chunk.node])) continue;
    int overlap = (proposal == its_proposal) - (proposal == its_own) - (own == its_proposal) + (own == its_own);
    if (gains[other] + (scramble(other, salt) > rank) > gain)
      penalty += positive(-overlap * (i64)weights[arc]);
  }
  sum_into(penalties, chunk, penalty);
}

KERNEL filter(LEVEL, In<u32> labels, In<u32> proposals, In<i64> gains, In<i64> penalties, i64 wake,
              Out<u32> moved, Out<bool> next) {
  if (team() < n && proposals[team()] == labels[team()]) {
    if (!member()) moved[team()] = labels[team()];
    return;
  }
  TAKE_CHUNK(chunk);
  u32 own = labels[chunk.node], proposal = proposals[chunk.node];
  if (proposal == own) return;
  i64 penalty = penalties[chunk.node];
  bool stays = penalty > 0 && penalty >= gains[chunk.node];
  if (chunk.is_first && !member()) moved[chunk.node] = stays ? own : proposal;
  if (stays) poke(next, chunk.node, true);
  if (stays || !wake) return;
  FOR_CHUNK(arc, chunk) {
    u32 other = targets[arc];
    if ((proposals[other] == proposal) != (weights[arc] > 0)) poke(next, other, true);
  }
}
