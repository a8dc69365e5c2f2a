// What all kernels share. W is the type of the weights, and every whole number passed in is an i64.
// No kernel has __syncthreads or shared memory, so the tests can run this very source on the host.

typedef signed char i8;
typedef unsigned char u8;
typedef unsigned u32;
typedef long long i64;
typedef unsigned long long u64;

#ifndef ON_HOST
#define UNROLLED _Pragma("unroll")

// An optional array is null when it is absent.
template <class T> using In = const T* __restrict__;
template <class T> using Out = T*;

// Cells that other threads of the same launch use too are reached only through these.
template <class T> __device__ T peek(Out<T> cells, i64 at) { return ((volatile T*)cells)[at]; }
template <class T> __device__ void poke(Out<T> cells, i64 at, T value) {
  ((volatile T*)cells)[at] = value;
}
template <class T> __device__ T add(Out<T> cells, i64 at, T value) {
  return atomicAdd(cells + at, value);
}
template <> __device__ inline i64 add(Out<i64> cells, i64 at, i64 value) {
  return atomicAdd((u64*)cells + at, (u64)value);
}
__device__ inline void lower(Out<u32> cells, i64 at, u32 value) { atomicMin(cells + at, value); }
__device__ inline u32 swap_if(Out<u32> cells, i64 at, u32 old, u32 value) {
  return atomicCAS(cells + at, old, value);
}
#endif

#define KERNEL extern "C" __global__ void
[[maybe_unused]] constexpr u32 NONE = 0xFFFFFFFF;

__device__ inline i64 thread() { return blockIdx.x * (i64)blockDim.x + threadIdx.x; }
template <class T> __device__ T least(T a, T b) { return a < b ? a : b; }
template <class T> __device__ T most(T a, T b) { return a < b ? b : a; }
__device__ inline i64 positive(i64 value) { return most(value, 0LL); }
__device__ inline i64 key_of(u32 high, u32 low) { return (i64)high << 32 | low; }

// As in primitives/hashing.py.
__device__ inline u32 scramble(u32 value, u32 salt) {
  value = (value ^ salt) * 0x2C1B3C6Du;
  return (value ^ value >> 15) * 0x297A2D39u;
}

// The first place in [0, end) at which `is_past` holds, where it holds from some place on.
template <class Test> __device__ u32 first_past(u32 end, Test is_past) {
  u32 begin = 0;
  while (begin < end) {
    u32 middle = begin + (end - begin) / 2;
    if (is_past(middle)) end = middle;
    else begin = middle + 1;
  }
  return begin;
}

struct Rating {
  i64 connection;
  u32 rank;
  __device__ bool beats(Rating other) const { return connection + (rank > other.rank) > other.connection; }
};
#define NO_RATING Rating{0, NONE}  // which only a positive connection beats

// A voxel of an image with three axes, as in voxels.py.
[[maybe_unused]] constexpr u32 MASKED = 0, UNASSIGNED = 1, KEPT = 2;
#define IMAGE i64 n, i64 depth, i64 height, i64 width

struct Voxel {
  i64 places[3], sizes[3], pitches[3];
  __device__ Voxel(u32 at, u32 depth, u32 height, u32 width)
      : places{at / (height * width), at / width % height, at % width},
        sizes{depth, height, width},
        pitches{height * width, width, 1} {}
  __device__ bool has_next(int axis) const { return places[axis] + 1 < sizes[axis]; }
};

// As in primitives/forest.py: the root of a set is its lowest node, and any ancestor is a parent.
__device__ inline u32 find(Out<u32> parents, u32 node) {
  for (u32 parent; (parent = peek(parents, node)) != node;) {
    u32 ancestor = peek(parents, parent);
    if (ancestor == parent) return parent;
    poke(parents, node, ancestor);
    node = ancestor;
  }
  return node;
}

// Returns a node of the united set that is near its root.
__device__ inline u32 unite(Out<u32> parents, u32 first, u32 second) {
  while (true) {
    first = find(parents, first), second = find(parents, second);
    u32 low = least(first, second), high = most(first, second);
    if (low == high || swap_if(parents, high, high, low) == high) return low;
  }
}
