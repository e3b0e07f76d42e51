/* What the unit tests share. A line "// ranks: 1 3" in a test's source runs it on those numbers of ranks. */
#ifndef RONDO_TESTS_CHECK_H
#define RONDO_TESTS_CHECK_H

#include <math.h>
#include <rondo/compat.h>
#include <slepcsys.h>
#include <stdint.h>

#define PROBLEM(name) RONDO_SOURCE_DIR "/problems/" name ".rondo"

#define CHECK(condition, ...) PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_PLIB, __VA_ARGS__)

/* Fails on NaN too. */
#define CHECK_CLOSE(actual, expected, tolerance)                                                                       \
  CHECK(fabs((actual) - (expected)) <= (tolerance), "%s is %.17g, not %.17g within %g", #actual, (double)(actual),     \
        (double)(expected), (double)(tolerance))

/* Seeded and uniform on [0, 1): the top bits of a 64-bit linear congruential sequence. */
static inline double Uniform(uint64_t *state)
{
  *state = *state * 6364136223846793005U + 1442695040888963407U;
  return (double)(*state >> 11U) / 9007199254740992.0;
}

#define TEST_MAIN(tests)                                                                                               \
  int main(int argc, char **argv)                                                                                      \
  {                                                                                                                    \
    PetscCall(SlepcInitialize(&argc, &argv, NULL, NULL));                                                              \
    PetscCallAbort(PETSC_COMM_WORLD, tests());                                                                         \
    PetscCall(SlepcFinalize());                                                                                        \
    return 0;                                                                                                          \
  }

#endif
