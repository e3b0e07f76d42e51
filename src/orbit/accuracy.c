/* The error estimate: the distance to a better solution, which has the default scheme and a higher degree. */
#include "orbit/accuracy.h"
#include "orbit/distance.h"
#include <float.h>
#include <math.h>

enum {
  COMPACT_DEGREE = 8,    /* of the small adapted mesh that stands in for a fine one */
  COMPACT_FIRST = 16,    /* its intervals, at least */
  COMPACT_LAST = 2048,   /* and at most */
  MOST_UNKNOWNS = 200000 /* of an orbit that is solved again on its own mesh */
};

RondoSettings RondoReferenceSettings(const RondoSettings *settings)
{
  RondoSettings reference = RondoSettingsDefault();

  reference.subharmonic = settings->subharmonic;
  return reference;
}

static PetscErrorCode Resample(RondoOrbit orbit, RondoMesh *mesh, int degree, RondoOrbit *resampled)
{
  PetscFunctionBegin;
  PetscCall(RondoOrbitDestroy(resampled));
  PetscCall(RondoOrbitResample(orbit, orbit->profile->partition.comm, *mesh, degree, 0, resampled));
  PetscCall(RondoMeshDestroy(mesh));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The orbit at a high degree on an adapted mesh with at most half its nodes; null if it has too few for that.
   It is resolved if it should, once corrected, have a far smaller error than local_error. The orbit's own error is in
   the samples, so the test is against local_error itself, one doubling earlier. */
static PetscErrorCode Compact(RondoOrbit orbit, double local_error, RondoOrbit *compact, bool *resolved)
{
  RondoProfile profile = orbit->profile;
  const int degree = PetscMax(COMPACT_DEGREE, profile->basis.degree);
  const PetscInt most =
      (PetscInt)PetscMin((int64_t)profile->mesh->num_intervals * profile->basis.degree / (2 * degree), COMPACT_LAST);
  RondoMesh mesh = NULL;

  PetscFunctionBegin;
  *resolved = false;
  if (most < 2 * COMPACT_FIRST) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RondoMeshResize(profile->mesh, COMPACT_FIRST, &mesh));
  PetscCall(Resample(orbit, &mesh, degree, compact));
  for (PetscInt intervals = COMPACT_FIRST; intervals < most && !*resolved;) {
    double error = 0;

    PetscCall(RondoIndicateError(*compact, &error));
    /* The growth that brings the error to a thirtieth of the orbit's, or to rounding. */
    const double growth = pow(error / fmax(local_error / 30, 1e-15), 1.0 / (degree + 1));
    *resolved = growth <= 2 && growth * (double)intervals <= (double)most;
    intervals = PetscMin((PetscInt)ceil(fmin(fmax(growth, 1), 2) * (double)intervals), most);
    PetscCall(RondoAdaptMesh(*compact, intervals, &mesh));
    PetscCall(Resample(orbit, &mesh, degree, compact));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The orbit on its own mesh two degrees higher, or where the degrees end on a halved mesh. */
static PetscErrorCode Enrich(RondoOrbit orbit, RondoOrbit *enriched)
{
  RondoProfile profile = orbit->profile;
  const bool halve = profile->basis.degree + 2 > RONDO_MAX_DEGREE;
  RondoMesh mesh = NULL;

  PetscFunctionBegin;
  if (halve) PetscCall(RondoMeshResize(profile->mesh, 2 * profile->mesh->num_intervals, &mesh));
  else mesh = RondoMeshRetain(profile->mesh);
  PetscCall(Resample(orbit, &mesh, profile->basis.degree + (halve ? 0 : 2), enriched));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CorrectAndCompare(RondoOrbit orbit, RondoOrbit better, RondoProgram *program,
                                        const RondoSettings *settings, double local_error, double *error)
{
  const RondoSettings reference = RondoReferenceSettings(settings);
  const RondoCorrection correction = {.parameter = -1, .tolerance = fmin(fmax(local_error / 10, 1e-14), 1e-3)};
  RondoCorrector corrector = NULL;
  RondoOutcome outcome;
  RondoDistance distance = {.relative = INFINITY};

  PetscFunctionBegin;
  PetscCall(RondoCorrectorCreate(orbit->profile->partition.comm, program, &reference, &corrector));
  PetscCall(RondoCorrect(corrector, better, &correction, &outcome));
  PetscCall(RondoCorrectorDestroy(&corrector));
  if (outcome.converged)
    PetscCall(RondoOrbitDistance(orbit, better, program, (RondoComparison){.in_phase = true, .quick = true}, NULL,
                                 &distance));
  *error = fmax(distance.relative, DBL_EPSILON);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoEstimateError(RondoOrbit orbit, RondoProgram *program, const RondoSettings *settings, double *error)
{
  RondoProfile profile = orbit->profile;
  const int64_t unknowns = (int64_t)profile->mesh->num_intervals * profile->basis.degree * profile->width;
  RondoOrbit better = NULL;
  double local_error = 0;
  bool resolved = false;

  PetscFunctionBegin;
  PetscCall(RondoIndicateError(orbit, &local_error));
  PetscCall(Compact(orbit, local_error, &better, &resolved));
  if (!resolved && (unknowns <= MOST_UNKNOWNS || profile->mesh->num_intervals <= COMPACT_LAST)) {
    PetscCall(Enrich(orbit, &better));
    resolved = true;
  }
  PetscCall(CorrectAndCompare(orbit, better, program, settings, local_error, error));
  PetscCall(RondoOrbitDestroy(&better));
  *error = fmax(*error, local_error / 2); /* the comparison may have skipped the interval that holds a kink */
  orbit->statistics.error_estimate = *error;
  PetscFunctionReturn(PETSC_SUCCESS);
}
