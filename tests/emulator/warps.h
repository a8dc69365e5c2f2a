// Runs translated PTX on the host. Blocks take their turns in a scrambled order. Within a block, a
// thread pauses at each barrier, exchange within its warp, atomic and volatile access.
typedef unsigned char u8, b8, pred;
typedef unsigned short u16, b16;
typedef unsigned u32, b32;
typedef unsigned long long u64, b64;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long long s64;
typedef _Float16 f16;
typedef float f32;
typedef double f64;
#define INLINE static inline __attribute__((always_inline))

// Every register holds 64 bits.
template <class T> INLINE T value_of(u64 bits) {
  T value;
  __builtin_memcpy(&value, &bits, sizeof value);
  return value;
}
template <class T> INLINE u64 bits_of(T value) {
  if constexpr ((T)0.5 == 0) return value;  // with its sign extended
  u64 bits = 0;
  __builtin_memcpy(&bits, &value, sizeof value);
  return bits;
}

INLINE f32 flush_subnormal(f32 x) {
  return __builtin_fabsf(x) < __FLT_MIN__ ? __builtin_copysignf(0, x) : x;
}
template <class T> INLINE T saturate(double x) {
  constexpr bool is_signed = (T)-1 < 0;
  constexpr T highest = ~0ull >> (64 - 8 * sizeof(T) + is_signed);
  constexpr T lowest = is_signed ? -highest - 1 : 0;
  return x != x ? 0 : x >= (double)highest ? highest : x <= (double)lowest ? lowest : (T)x;
}
template <class T> INLINE T shift_left(T x, u32 by) { return by < 8 * sizeof x ? (u64)x << by : 0; }
template <class T> INLINE T shift_right(T x, u32 by) { return by < 8 * sizeof x ? x >> by : -(x < 0); }
template <class T> INLINE T extract_bits(T x, u8 start, u8 count) {
  u64 top = (u64)(x >> start) << (64 - count);
  return !count ? 0 : (T)-1 < 0 ? (s64)top >> (64 - count) : top >> (64 - count);
}
INLINE u64 insert_bits(u64 part, u64 whole, u8 start, u8 count) {
  u64 mask = (shift_left(1ull, count) - 1) << start;
  return whole & ~mask | part << start & mask;
}
INLINE u32 permute_bytes(u32 low, u32 high, u32 choices) {
  u32 result = 0;
  for (int at = 0; at < 4; ++at) {
    u32 choice = choices >> 4 * at, byte = (u8)(((u64)high << 32 | low) >> 8 * (choice & 7));
    result |= (choice & 8 ? byte / 128 * 255 : byte) << 8 * at;
  }
  return result;
}

enum State { RUNNING, DONE, AT_WARP, AT_BARRIER };
// As cudaError. A real card does not notice a lane that has left, and reads garbage from it.
enum Fault { TRAP = 710, LANE_HAS_LEFT = 715, MISALIGNED = 716, DEADLOCK = 719 };

struct Launch {
  u32 grid[3], block[3];
  u64 scramble;
  void** arguments;
  u64 fault;
};

struct Thread {
  u32 index[3], block_index[3], number;
  u32 resume_at, state;
  u32 mask, offer, votes, *offers;  // of an exchange within its warp
  Launch* launch;
};

alignas(64) static u8 shared_memory[1 << 17];

template <class T> INLINE T* access(Thread& t, u64 address, u32 bytes) {
  if (address % bytes) t.launch->fault = MISALIGNED;
  return (T*)address;
}

enum Shuffle { UP, DOWN, BFLY, IDX };
// Returns the lane to read from, or -1 if that is out of range.
INLINE int source_lane(Shuffle mode, int lane, int operand, int bounds) {
  int segment = bounds >> 8 & 31, limit = lane & segment | bounds & 31 & ~segment;
  operand &= 31;
  if (mode == UP) return lane - operand >= limit ? lane - operand : -1;
  int source = mode == DOWN ? lane + operand
             : mode == BFLY ? lane ^ operand : lane & segment | operand & ~segment;
  return source <= limit ? source : -1;
}

INLINE u32 read_lane(Thread& t, int lane) {
  if (!(t.mask >> lane & 1)) t.launch->fault = LANE_HAS_LEFT;
  return t.offers[lane];
}

// Lets those go on whose partners have all arrived or ended, and returns whether there were any.
static bool exchange_in_warp(Thread* warp, u32 size) {
  u32 ready = size < 32 ? ~0u << size : 0, waiting = 0, votes = 0;
  for (u32 lane = 0; lane < size; ++lane) {
    Thread& t = warp[lane];
    ready |= (u32)(t.state == DONE || t.state == AT_WARP) << lane;
    if (t.state != AT_WARP) continue;
    waiting |= 1u << lane, votes |= (t.offer & 1) << lane;
    t.offers[lane] = t.offer;
  }
  bool any = false;
  for (u32 lane = 0; waiting && lane < size; ++lane) {
    Thread& t = warp[lane];
    if (t.state != AT_WARP || t.mask & ~ready) continue;
    t.votes = votes & t.mask, t.mask = t.mask ? waiting & t.mask : waiting;
    t.state = RUNNING, any = true;
  }
  return any;
}

template <class Registers, State (*body)(Registers&, Thread&)>
INLINE void run_with_pauses(Thread* threads, u32 count, Launch* launch) {
  static Registers registers[1024];
  for (u32 alive = count; alive && !launch->fault;) {
    bool has_moved = false;
    for (u32 first = 0; first < count; first += 32) {
      u32 size = count - first < 32 ? count - first : 32;
      for (u32 at = first; at < first + size; ++at) {
        if (threads[at].state != RUNNING) continue;
        threads[at].state = body(registers[at], threads[at]);
        alive -= threads[at].state == DONE, has_moved = true;
      }
      has_moved |= exchange_in_warp(threads + first, size);
    }
    for (u32 at = 0; !has_moved && at < count; ++at) {
      if (threads[at].state == AT_WARP) launch->fault = DEADLOCK;
      if (threads[at].state == AT_BARRIER) threads[at].state = RUNNING;
    }
  }
}

INLINE u64 gcd(u64 a, u64 b) {
  for (u64 rest; b; a = b, b = rest) rest = a % b;
  return a;
}
INLINE void unravel(u64 number, u32* sizes, u32* index) {
  for (int axis = 0; axis < 3; number /= sizes[axis++]) index[axis] = number % sizes[axis];
}

template <class Registers, bool pauses, State (*body)(Registers&, Thread&)>
INLINE void run(Launch* launch) {
  static Thread threads[1024];
  static u32 offers[1024];
  u32 count = launch->block[0] * launch->block[1] * launch->block[2], place[3];
  u64 blocks = (u64)launch->grid[0] * launch->grid[1] * launch->grid[2], step = launch->scramble;
  while (gcd(step, blocks) != 1) ++step;
  for (u32 at = 0; at < count; ++at) {
    unravel(at, launch->block, threads[at].index);
    threads[at].number = at, threads[at].offers = offers + at / 32 * 32;
    threads[at].launch = launch;
  }
  for (u64 turn = 0; turn < blocks && !launch->fault; ++turn) {
    unravel(turn * step % blocks, launch->grid, place);
    for (u32 at = 0; at < count; ++at) {
      __builtin_memcpy(threads[at].block_index, place, sizeof place);
      threads[at].resume_at = 0, threads[at].state = RUNNING;
      if constexpr (!pauses) {
        Registers registers;
        body(registers, threads[at]);
      }
    }
    if constexpr (pauses) run_with_pauses<Registers, body>(threads, count, launch);
  }
}
