// How lanes work together. Each of these must be reached by all lanes of its team or warp.

#ifndef ON_HOST
constexpr u32 WARP = 32;
template <class T> __device__ T swap_in_team(T value, u32 step) {
  return __shfl_xor_sync(((1u << TEAM) - 1) << (threadIdx.x & (WARP - TEAM)), value, step);
}
template <class T> __device__ T read_lane(T value, u32 lane) { return __shfl_sync(~0u, value, lane); }
// A shuffle passes a value on, but only this orders the lanes' loads and stores.
__device__ inline void meet_in_warp() { __syncwarp(); }
#endif

__device__ inline i64 team() { return (u64)thread() / TEAM; }
__device__ inline u32 member() { return threadIdx.x % TEAM; }
__device__ inline i64 warp() { return (u64)thread() / WARP; }
__device__ inline u32 lane() { return threadIdx.x % WARP; }

// Returns the team's sum, and adds that of the earlier members to `before`.
template <class T> __device__ T sum_in_team(T value, T& before) {
  for (u32 step = 1; step < TEAM; step *= 2) {
    T other = swap_in_team(value, step);
    value += other, before += member() & step ? other : 0;
  }
  return value;
}
template <class T> __device__ T sum_in_team(T value) {
  T before = 0;
  return sum_in_team(value, before);
}

// Each lane brings `size` items and a note on them. The warp deals them out one to a lane, so that
// all lanes are busy however few brought any, and calls `visit(bringer, its note, item's number)`.
template <class Note, class Visit> __device__ void deal(u32 size, Note note, Visit visit) {
  u32 end = size;
  for (u32 step = 1; step < WARP; step *= 2) {
    u32 earlier = read_lane(end, (lane() - step) % WARP);
    end += lane() >= step ? earlier : 0;
  }
  meet_in_warp();
  for (u32 first = 0, total = read_lane(end, WARP - 1); first < total; first += WARP) {
    u32 item = first + lane(), bringer = 0, begin = 0;
    for (u32 step = WARP / 2; step; step /= 2) {
      u32 its_end = read_lane(end, bringer + step - 1);
      if (its_end <= item) bringer += step, begin = its_end;
    }
    Note its_note = read_lane(note, bringer);
    if (item < total) visit(bringer, its_note, item - begin);
  }
}
