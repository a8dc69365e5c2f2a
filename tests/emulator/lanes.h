// The lanes of a warp, for shim.h. A warp has only those of one team here. They are fibers, which
// share one thread of the host, but which ThreadSanitizer takes for threads that run at once.
#include <sanitizer/tsan_interface.h>
#include <ucontext.h>

#include <atomic>
#include <functional>
#include <memory>

typedef long long i64;
constexpr unsigned WARP = TEAM;
constexpr auto RELAXED = std::memory_order_relaxed;
constexpr i64 ENDED = 1LL << 62, STACK_BYTES = 1 << 16;

struct Lane {
  struct { unsigned x; } block_index, thread_index, block_size;
  i64 turn = 0;  // how many of the GPU's threads it has played
  i64 strays = 0, desertions = 0;  // accesses out of bounds, and exchanges that another has left
  // What it offers in exchanges. No lane can be two ahead of another, so two places suffice.
  std::atomic<i64> offered = 0, values[2], turns[2], meetings = 0;
  ucontext_t context;
  void* fiber;
};

static thread_local std::atomic<Lane*> lanes;
static thread_local std::atomic<unsigned> running;
static thread_local std::function<void(unsigned)> lane_work;
inline Lane& own_lane() { return lanes.load(RELAXED)[running.load(RELAXED)]; }

[[gnu::no_sanitize("thread")]] inline void give_way() {
  Lane& own = own_lane();
  running.store((running.load(RELAXED) + 1) % WARP, RELAXED);
  Lane& next = own_lane();
#ifdef __SANITIZE_THREAD__
  __tsan_switch_to_fiber(next.fiber, __tsan_switch_to_fiber_no_sync);
#endif
  swapcontext(&own.context, &next.context);
}

// Like a shuffle, it orders no other access.
template <class T> T read_lane(T value, unsigned lane) {
  Lane &own = own_lane(), *lanes = ::lanes.load(RELAXED);
  i64 number = own.offered.load(RELAXED), place = number % 2;
  own.values[place].store(value, RELAXED), own.turns[place].store(own.turn, RELAXED);
  own.offered.store(number + 1, RELAXED);
  for (Lane* other = lanes; other < lanes + WARP; ++other) {
    while (other->offered.load(RELAXED) <= number) give_way();
    bool has_offered = other->offered.load(RELAXED) % ENDED > number;
    own.desertions += !has_offered || other->turns[place].load(RELAXED) != own.turn;
  }
  return own.desertions ? T{} : lanes[lane].values[place].load(RELAXED);
}

template <class T> T swap_in_team(T value, unsigned step) {
  return read_lane(value, running.load(RELAXED) ^ step);
}

inline void meet_in_warp() {
  own_lane().meetings.fetch_add(1, std::memory_order_release);
  read_lane(0, 0);
  Lane* lanes = ::lanes.load(RELAXED);
  for (unsigned lane = 0; lane < WARP; ++lane) lanes[lane].meetings.load(std::memory_order_acquire);
}

// The first lane runs on the thread's own stack, and is the only one to return.
inline void play_lane() {
  unsigned own = running.load(RELAXED);
  Lane* lanes = ::lanes.load(RELAXED);
  lane_work(own);
  lanes[own].offered.fetch_add(ENDED, std::memory_order_release);
  for (Lane* other = lanes; other < lanes + WARP; ++other)
    while (own || other->offered.load(std::memory_order_acquire) < ENDED) give_way();
}

// Calls `work(lane)` for each lane of a warp.
inline void run_warp(std::function<void(unsigned)> work) {
  Lane own[WARP];
  std::unique_ptr<char[]> stacks(new char[WARP * STACK_BYTES]);
  lanes = own, lane_work = work, running = 0;
  for (unsigned lane = 0; lane < WARP; ++lane) {
    getcontext(&own[lane].context);
    own[lane].context.uc_stack = {&stacks[lane * STACK_BYTES], 0, STACK_BYTES};
    makecontext(&own[lane].context, play_lane, 0);
  }
#ifdef __SANITIZE_THREAD__
  for (Lane& lane : own) lane.fiber = &lane == own ? __tsan_get_current_fiber() : __tsan_create_fiber(0);
#endif
  play_lane();
#ifdef __SANITIZE_THREAD__
  for (unsigned lane = 1; lane < WARP; ++lane) __tsan_destroy_fiber(own[lane].fiber);
#endif
}
