// Run-time choice between vector and portable code.
#pragma once

#include <cstdlib>

namespace markovia {

#if defined(__x86_64__) && defined(__GNUC__)

// Setting MARKOVIA_PORTABLE forces the portable path, so that it can be tested anywhere.
inline bool uses_avx2() {
  static const bool answer = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                             std::getenv("MARKOVIA_PORTABLE") == nullptr;
  return answer;
}

template <class Body>
[[gnu::target("avx2,fma"), gnu::flatten]] auto with_avx2(const Body& body) {
  return body();
}

// Compiles `body` twice, for AVX2 and for the baseline, and runs the one this processor supports.
template <class Body>
auto vectorised(const Body& body) {
  return uses_avx2() ? with_avx2(body) : body();
}

#else

inline bool uses_avx2() { return false; }

template <class Body>
auto vectorised(const Body& body) {
  return body();
}

#endif

inline void prefetch([[maybe_unused]] const void* address) {
#ifdef __GNUC__
  __builtin_prefetch(address);
#endif
}

}  // namespace markovia
