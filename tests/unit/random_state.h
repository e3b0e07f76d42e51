/* Seeded meshes and profiles for property tests, the same on any number of ranks. */
#ifndef RONDO_TESTS_RANDOM_STATE_H
#define RONDO_TESTS_RANDOM_STATE_H

#include "check.h"
#include "mesh/profile.h"

/* Steps vary by up to the given ratio. */
static inline PetscErrorCode RandomMesh(uint64_t *seed, PetscInt count, double ratio, RondoMesh *mesh)
{
  double *breaks;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(count + 1, &breaks));
  for (PetscInt i = 0; i < count; i++) breaks[i + 1] = breaks[i] + pow(ratio, Uniform(seed));
  for (PetscInt i = 1; i <= count; i++) breaks[i] /= breaks[count];
  PetscCall(RondoMeshCreate(count, breaks, NULL, mesh));
  PetscCall(PetscFree(breaks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Uniform on [-1, 1), and a function of the seed and the index alone. */
static inline double Noise(uint64_t seed, int64_t index)
{
  uint64_t state = seed + 0x9e3779b97f4a7c15U * (uint64_t)index;
  state ^= state >> 31U;
  (void)Uniform(&state);
  state ^= state >> 29U;
  return 2 * Uniform(&state) - 1;
}

/* Each component swings by 30% about its level, and has relative noise of the given size at each node. */
static inline void RandomProfile(uint64_t seed, const double *levels, double noise, RondoProfile profile)
{
  const int64_t first = (int64_t)profile->partition.first * profile->basis.degree;
  const int64_t total = (int64_t)profile->mesh->num_intervals * profile->basis.degree;

  for (PetscInt k = 0; k < profile->num_nodes; k++) {
    double position;
    RondoProfileNodePositions(profile, k, 1, &position);
    for (int c = 0; c < profile->width; c++)
      profile->values[k * profile->width + c] =
          (levels ? levels[c] : 0.5) * (1 + 0.3 * sin(2 * PETSC_PI * position + 3 * Noise(seed, -1 - c)) +
                                        noise * Noise(seed, (first + k) % total * profile->width + c));
  }
}

#endif
