// Synchronous label propagation. The twin of array/propagation.py.
#include "common.cuh"

KERNEL sum_margins(LEVEL, In<u32> labels, In<bool> active, Out<i64> margins) {
  if (thread() < n && !active[thread()]) return;
  TAKE_STRIP(strip);
  if (!strip.is_first && !active[strip.node]) return;
  u32 own = labels[strip.node];
  i64 margin = 0;
  for (u32 arc = strip.begin; arc < strip.end; ++arc) {
    i64 weight = weights[arc];
    margin += labels[targets[arc]] == own ? weight : -positive(weight);
  }
  sum_into(margins, strip, margin);
}

// Only unsettled nodes get their ties sorted. It also clears what the later kernels add to, and
// the margins, which make room for the gains.
KERNEL prepare(i64 n, In<u32> offsets, In<u32> labels, In<bool> active, Out<i64> margins,
               Out<u32> sizes, Out<u32> wishes, Out<u32> bests, Out<bool> has_company,
               Out<i64> charges, Out<bool> next) {
  i64 node = thread();
  if (node >= n) return;
  if (node == 0) sizes[0] = 0;
  bool is_unsettled = active[node] && margins[node] <= 0;
  sizes[node + 1] = is_unsettled ? offsets[node + 1] - offsets[node] : 0;
  wishes[node] = labels[node], next[node] = false;
  if (is_unsettled) margins[node] = charges[node] = 0, bests[node] = NONE, has_company[node] = false;
}

// The rows are those of the ties. `losses` gets what each node's own cluster ties it by.
KERNEL emit_ties(ROWS, In<u32> arcs, In<u32> targets, In<W> weights, In<u32> labels,
                 In<u32> blocks, Out<i64> keys, Out<W> values, Out<i64> losses,
                 Out<bool> has_company) {
  TAKE_STRIP(strip);
  if (strip.begin == strip.end) return;
  u32 own = labels[strip.node], block = blocks ? blocks[strip.node] : 0;
  u32 arc = arcs[strip.node] + (strip.begin - offsets[strip.node]);
  i64 own_tie = 0;
  bool is_accompanied = false;
  for (u32 place = strip.begin; place < strip.end; ++place, ++arc) {
    u32 other = targets[arc], label = labels[other];
    W weight = blocks && blocks[other] != block ? 0 : weights[arc];
    keys[place] = key_of(strip.node, label);
    values[place] = weight;
    if (label == own) own_tie += weight, is_accompanied |= weight != 0;
  }
  sum_into(losses, strip, own_tie);
  if (is_accompanied) poke(has_company, strip.node, true);
}

KERNEL choose_ties(ROWS, In<i64> keys, In<i64> ties, i64 touching, i64 salt, Out<u32> bests) {
  TAKE_STRIP(strip);
  keep_best(bests, strip, [&](u32 place) {
    i64 tie = ties[place];
    if (!(tie & touching)) tie = 0;
    return Rating{tie, tie > 0 ? scramble(keys[place], salt) : 0};
  });
}

// Turns the losses into gains.
KERNEL wish(i64 n, In<u32> offsets, In<i64> keys, In<i64> ties, In<u32> bests,
            In<bool> has_company, Out<u32> wishes, Out<i64> gains) {
  i64 node = thread();
  if (node >= n) return;
  i64 begin = offsets[node], size = offsets[node + 1] - begin;
  if (size == 0) return;
  u32 best = bests[node], label = n + node;
  i64 tie = 0;
  if (best != NONE) {
    label = keys[best], tie = ties[best];
  } else {
    if (!has_company[node]) return;
    i64 home = key_of(node, label);
    i64 at = first_past(size, [&](i64 place) { return keys[begin + place] >= home; });
    if (at < size && keys[begin + at] == home) tie = ties[begin + at];
  }
  i64 gain = tie - gains[node];
  if (gain >= 0) wishes[node] = label, gains[node] = gain;
}

KERNEL sum_charges(LEVEL, In<u32> labels, In<u32> wishes, In<i64> gains, In<u32> blocks, i64 salt,
                   Out<i64> charges) {
  if (thread() < n && wishes[thread()] == labels[thread()]) return;
  TAKE_STRIP(strip);
  u32 own = labels[strip.node], wish = wishes[strip.node], rank = scramble(strip.node, salt);
  if (wish == own) return;
  i64 gain = gains[strip.node], charge = 0;
  for (u32 arc = strip.begin; arc < strip.end; ++arc) {
    u32 other = targets[arc], its_own = labels[other], its_wish = wishes[other];
    if (its_own == its_wish || (blocks && blocks[other] != blocks[strip.node])) continue;
    int overlap = (wish == its_wish) - (wish == its_own) - (own == its_wish) + (own == its_own);
    if (gains[other] + (scramble(other, salt) > rank) > gain)
      charge += positive(-overlap * (i64)weights[arc]);
  }
  sum_into(charges, strip, charge);
}

KERNEL filter(LEVEL, In<u32> labels, In<u32> wishes, In<i64> gains, In<i64> charges, i64 wake,
              Out<u32> moved, Out<bool> next) {
  if (thread() < n) {
    u32 own = labels[thread()];
    if (wishes[thread()] == own) {
      moved[thread()] = own;
      return;
    }
  }
  TAKE_STRIP(strip);
  u32 own = labels[strip.node], wish = wishes[strip.node];
  if (wish == own) return;
  i64 charge = charges[strip.node];
  bool stays = charge > 0 && charge >= gains[strip.node];
  if (strip.is_first) moved[strip.node] = stays ? own : wish;
  if (stays) poke(next, strip.node, true);
  if (stays || !wake) return;
  for (u32 arc = strip.begin; arc < strip.end; ++arc) {
    u32 other = targets[arc];
    if ((wishes[other] == wish) != (weights[arc] > 0)) poke(next, other, true);
  }
}
