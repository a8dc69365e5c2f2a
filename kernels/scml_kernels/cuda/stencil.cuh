// The arcs of a stencil's pixel, as in stencil.py. A thread takes a pixel, so a warp reads rows.

#define STENCIL i64 n, i64 n_arcs, In<i64> arcs, In<W> weights
#define TAKE_PIXEL(pixel) \
  i64 pixel = thread();   \
  if (pixel >= n) return

// Calls `visit(other, weight)` for every `stride`th arc that is there. Even arcs lead forward.
template <class Visit>
__device__ void for_arcs(STENCIL, i64 pixel, Visit visit, int first = 0, int stride = 1) {
  for (int arc = first; arc < (int)n_arcs; arc += stride)
    if (int weight = weights[pixel + arcs[2 * arc + 1]]) visit(pixel + arcs[2 * arc], weight);
}
#define FOR_ARCS(...) for_arcs(n, n_arcs, arcs, weights, __VA_ARGS__)
