// Lets g++ compile the kernels, and runs them on real threads with real atomics and bounds checked.
// It follows lanes.h.
#include <algorithm>
#include <atomic>
#include <cmath>
#include <numeric>
#include <string>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#define ON_HOST
#define __global__
#define __device__
#define UNROLLED

#define blockIdx own_lane().block_index
#define threadIdx own_lane().thread_index
#define blockDim own_lane().block_size

template <class T> struct Span {
  T* data;
  i64 size;  // negative for an absent array
  explicit operator bool() const { return size >= 0; }
  T& operator[](i64 at) const {
    static thread_local std::remove_const_t<T> spare;
    if (0 <= at && at < size) return data[at];
    ++own_lane().strays;
    return spare;
  }
};
template <class T> using In = Span<const T>;
template <class T> using Out = Span<T>;

template <class T> T peek(Out<T> cells, i64 at) {
  return __atomic_load_n(&cells[at], __ATOMIC_RELAXED);
}
template <class T> void poke(Out<T> cells, i64 at, T value) {
  __atomic_store_n(&cells[at], value, __ATOMIC_RELAXED);
}
template <class T> T add(Out<T> cells, i64 at, T value) {
  return __atomic_fetch_add(&cells[at], value, __ATOMIC_RELAXED);
}
inline unsigned swap_if(Out<unsigned> cells, i64 at, unsigned old, unsigned value) {
  __atomic_compare_exchange_n(&cells[at], &old, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
  return old;
}
inline void lower(Out<unsigned> cells, i64 at, unsigned value) {
  for (unsigned held = -1, seen; held > value && (seen = swap_if(cells, at, held, value)) != held;)
    held = seen;
}

// Each parameter's type as NumPy names it, with a star for an array.
template <class T> struct Kind {
  static std::string name() {
    if (std::is_same_v<T, bool>) return "bool";
    auto family = std::is_floating_point_v<T> ? "float" : std::is_signed_v<T> ? "int" : "uint";
    return family + std::to_string(8 * sizeof(T));
  }
};
template <class T> struct Kind<Span<T>> {
  static std::string name() { return Kind<std::remove_const_t<T>>::name() + "*"; }
};

struct Launch {
  i64 blocks, width, scramble, warps;  // the last run at once
  i64 strays, desertions;  // accesses out of bounds, and exchanges that a lane has left
};

template <class... Arguments, size_t... at>
void call(void (*kernel)(Arguments...), void** cells, std::index_sequence<at...>) {
  kernel(*(Arguments*)cells[at]...);
}

template <class... Arguments> void run(void (*kernel)(Arguments...), Launch* launch, void** cells) {
  i64 step = launch->scramble;
  while (std::gcd(step, launch->blocks) != 1) ++step;
  std::atomic<i64> ready = 0;
  // Neighbouring warps go to different workers, which start together, so that they collide.
  auto work = [&](i64 worker) {
    for (ready.fetch_add(1, RELAXED); ready.load(RELAXED) < launch->warps;) std::this_thread::yield();
    run_warp([&](unsigned lane) {
      Lane& own = own_lane();
      i64 in_block = (blockDim.x = launch->width) / WARP;
      for (i64 block = 0; block < launch->blocks; ++block)
        for (i64 warp = worker; warp < in_block; warp += launch->warps, ++own.turn) {
          blockIdx.x = (block + 1) * step % launch->blocks;
          threadIdx.x = (warp * 77 + step) % in_block * WARP + lane;
          call(kernel, cells, std::index_sequence_for<Arguments...>{});
        }
      __atomic_fetch_add(&launch->strays, own.strays, __ATOMIC_RELAXED);
      __atomic_fetch_add(&launch->desertions, own.desertions, __ATOMIC_RELAXED);
    });
  };
  std::vector<std::thread> helpers;
  for (i64 worker = 1; worker < launch->warps; ++worker) helpers.emplace_back(work, worker);
  work(0);
  for (auto& helper : helpers) helper.join();
}

template <class... Arguments> const char* kinds(void (*)(Arguments...)) {
  static std::string names = ((Kind<Arguments>::name() + " ") + ...);
  return names.c_str();
}

#define EXPORT(kernel)                                                                    \
  extern "C" void run_##kernel(Launch* launch, void** cells) { run(kernel, launch, cells); } \
  extern "C" const char* kinds_##kernel() { return kinds(kernel); }
