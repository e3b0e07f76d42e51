/* From stencils to an operator: scales, the state's layout and each step's factors; and stepping. */
#include "analysis/monodromy.h"
#include <math.h>

enum { MAX_DOUBLES = 1 << 26, CHECKPOINTS = 32 };

static double *Weights(const RondoMonodromy *monodromy, const RondoStencils *list, size_t stencil)
{
  return list->weights.at + stencil * (size_t)(monodromy->degree + 1);
}

/* Sums over the stencils of each row of an interval, on a constant perturbation. */
typedef struct {
  double *decay;  /* the weight of the row's own component on its own interval */
  double *self;   /* the moduli of all its weights */
  double *driven; /* those of the other components', times their sizes */
} RowSums;

static void SumRows(const RondoMonodromy *monodromy, int interval, const double *sizes, const RowSums *sums)
{
  const int m = monodromy->degree;
  const RondoStencils *lists[] = {&monodromy->own, &monodromy->earlier};

  for (int r = 0; r < monodromy->width * m; r++) sums->decay[r] = sums->self[r] = sums->driven[r] = 0;
  for (int l = 0; l < 2; l++)
    for (size_t s = lists[l]->first.at[interval]; s < lists[l]->first.at[interval + 1]; s++) {
      const RondoStencil *stencil = &lists[l]->stencils.at[s];
      const double *weights = Weights(monodromy, lists[l], s);
      const int point = stencil->row - stencil->component * m;
      double sum = 0;
      for (int j = 0; j <= m; j++) sum += weights[j];
      if (point < 0 || point >= m) sums->driven[stencil->row] += fabs(sum) * sizes[stencil->component];
      else {
        sums->self[stencil->row] += fabs(sum);
        if (!l) sums->decay[stencil->row] += sum;
      }
    }
}

/* Sets the scales and the resolution, and marks stiff intervals: Gauss points hardly damp a fast decay, which would
   pass for a multiplier near 1 or -1. A component that the orbit leaves at rest is scaled by what drives it. */
static PetscErrorCode Survey(RondoMonodromy *monodromy, const RondoProgram *program, RondoMesh mesh, double period,
                             const double *sizes, bool *any_stiff)
{
  const int n = monodromy->width, m = monodromy->degree, rows = n * m;
  double smallest = INFINITY;

  PetscFunctionBegin;
  PetscCall(RondoReserve(monodromy->work, 3 * rows + 2 * n));
  PetscCall(RondoReserve(monodromy->scale, n));
  const RowSums sums = {monodromy->work.at, monodromy->work.at + rows, monodromy->work.at + 2 * rows};
  double *self = monodromy->work.at + 3 * rows, *driven = self + n;
  PetscCall(PetscArrayzero(self, 2 * (size_t)n));
  monodromy->resolution = 0;
  *any_stiff = false;
  for (int i = 0; i < monodromy->num_intervals; i++) {
    const double duration = period * RondoMeshLength(mesh, i);
    double decay = 0, growth = 0;
    SumRows(monodromy, i, sizes, &sums);
    for (int c = 0; c < n; c++) {
      const bool differential = program->components[c].kind == RONDO_DIFFERENTIAL;
      const double per_size = sizes[c] > 0 ? 1 / sizes[c] : 0;
      for (int r = c * m; r < (c + 1) * m; r++) {
        self[c] += sums.self[r] + (differential ? 1 / period : 0);
        driven[c] += sums.driven[r];
        if (!differential) continue;
        decay = PetscMax(decay, sums.decay[r]);
        growth = PetscMax(growth, -sums.decay[r]);
        monodromy->resolution = PetscMax(monodromy->resolution, duration * (sums.self[r] + sums.driven[r] * per_size));
      }
    }
    monodromy->stiff.at[i] = duration * decay > 10 * m && duration * growth < m;
    *any_stiff |= monodromy->stiff.at[i];
  }
  for (int c = 0; c < n; c++) {
    monodromy->scale.at[c] = PetscMax(sizes[c], self[c] > 0 ? 1e-3 * driven[c] / self[c] : 0);
    if (monodromy->scale.at[c] > 1e-100) smallest = PetscMin(smallest, monodromy->scale.at[c]);
  }
  for (int c = 0; c < n; c++)
    if (!(monodromy->scale.at[c] > 1e-100)) monodromy->scale.at[c] = isfinite(smallest) ? smallest : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Orders the components so that each step's matrix has a narrow band, and finds how far back the stencils reach. */
static PetscErrorCode Arrange(RondoMonodromy *monodromy, RondoMonodromyStatus *status)
{
  const int n = monodromy->width, m = monodromy->degree, L = monodromy->num_intervals;
  int reach;

  PetscFunctionBegin;
  PetscCall(RondoReserve(monodromy->marks, (size_t)n * (size_t)n));
  PetscCall(RondoReserve(monodromy->place, n));
  PetscCall(PetscArrayzero(monodromy->marks.at, (size_t)n * (size_t)n));
  for (size_t s = 0; n > 1 && s < monodromy->own.count; s++)
    monodromy->marks.at[monodromy->own.stencils.at[s].row / m * n + monodromy->own.stencils.at[s].component] = true;
  PetscCall(RondoBandOrder(n, monodromy->marks.at, monodromy->place.at, &reach));
  const int width = (reach + 1) * m - 1;
  monodromy->depth = 0;
  for (size_t s = 0; s < monodromy->earlier.count; s++)
    monodromy->depth = PetscMax(monodromy->depth, -monodromy->earlier.stencils.at[s].source);
  if ((double)RondoBandLength(n * m, width) * L > MAX_DOUBLES || (double)(monodromy->depth + L) * m * n > MAX_DOUBLES) {
    *status = RONDO_MONODROMY_TOO_LARGE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  monodromy->stride = (monodromy->depth + L) * m + 1;
  PetscCall(RondoBandReset(&monodromy->steps, n * m, width, L));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Turns stencils to the matrices' rows, the solution's layout and scaled components, and marks the nodes they read. */
static void Translate(RondoMonodromy *monodromy, RondoStencils *list, const int *matrix_row)
{
  const int m = monodromy->degree;

  for (size_t s = 0; s < list->count; s++) {
    RondoStencil *stencil = &list->stencils.at[s];
    double *weights = Weights(monodromy, list, s);
    const double scale = monodromy->scale.at[stencil->component];
    const bool history = stencil->source <= 0;
    stencil->row = matrix_row[stencil->row];
    stencil->source = stencil->component * monodromy->stride + (monodromy->depth + stencil->source) * m;
    for (int j = 0; j <= m; j++) weights[j] *= scale;
    for (int j = 0; history && j <= m; j++) monodromy->marks.at[stencil->source + j] |= weights[j] != 0;
  }
}

/* A state holds the nodes that are read, and those that will be read in later periods. */
static PetscErrorCode LayOut(RondoMonodromy *monodromy)
{
  const int n = monodromy->width, m = monodromy->degree, now = monodromy->depth * m;
  const size_t length = (size_t)n * (size_t)monodromy->stride;

  PetscFunctionBegin;
  PetscCall(RondoReserve(monodromy->marks, length));
  PetscCall(RondoReserve(monodromy->solution, length));
  PetscCall(RondoReserve(monodromy->state_at, n * PetscMax(m, now + 1)));
  PetscCall(PetscArrayzero(monodromy->marks.at, length));
  PetscCall(PetscArrayzero(monodromy->solution.at, length));
  int *matrix_row = monodromy->state_at.at; /* free until the state is listed */
  for (int r = 0; r < n * m; r++) matrix_row[r] = monodromy->place.at[r / m] * m + r % m;
  Translate(monodromy, &monodromy->own, matrix_row);
  Translate(monodromy, &monodromy->earlier, matrix_row);
  monodromy->size = 0;
  for (int c = 0; c < n; c++) {
    bool *read = monodromy->marks.at + c * monodromy->stride;
    for (int k = 0; k <= now; k++) {
      if (!read[k] && k < now) continue;
      monodromy->state_at.at[monodromy->size++] = c * monodromy->stride + k;
      read[k + monodromy->num_intervals * m] = true;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool FactorSteps(RondoMonodromy *monodromy)
{
  const RondoStencils *own = &monodromy->own;
  const int m = monodromy->degree;

  for (int i = 0; i < monodromy->num_intervals; i++) {
    for (size_t s = own->first.at[i]; s < own->first.at[i + 1]; s++) {
      const RondoStencil *stencil = &own->stencils.at[s];
      const double *weights = Weights(monodromy, own, s);
      double *row = RondoBandRow(&monodromy->steps, i, stencil->row) + monodromy->place.at[stencil->component] * m;
      for (int j = 0; j < m; j++) row[j] += weights[j + 1];
    }
    if (RondoBandFactor(&monodromy->steps, i) == 0) return false;
  }
  return true;
}

PetscErrorCode RondoMonodromyAssemble(RondoMonodromy *monodromy, const RondoProgram *program, RondoEvaluator evaluator,
                                      RondoProfile profile, double period, const double *sizes, double max_taps,
                                      RondoMonodromyStatus *status)
{
  bool any_stiff = false;

  PetscFunctionBegin;
  monodromy->width = profile->width;
  monodromy->degree = profile->basis.degree;
  monodromy->num_intervals = (int)profile->mesh->num_intervals;
  monodromy->num_locked = 0;
  PetscCall(RondoReserve(monodromy->stiff, monodromy->num_intervals));
  PetscCall(PetscArrayzero(monodromy->stiff.at, (size_t)monodromy->num_intervals));
  PetscCall(RondoMonodromyLinearise(monodromy, program, evaluator, profile, period, max_taps, status));
  if (*status != RONDO_MONODROMY_READY) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Survey(monodromy, program, profile->mesh, period, sizes, &any_stiff));
  if (any_stiff) PetscCall(RondoMonodromyLinearise(monodromy, program, evaluator, profile, period, max_taps, status));
  if (*status == RONDO_MONODROMY_READY) PetscCall(Arrange(monodromy, status));
  if (*status != RONDO_MONODROMY_READY) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LayOut(monodromy));
  if (!FactorSteps(monodromy)) *status = RONDO_MONODROMY_UNDEFINED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeStencils(RondoStencils *list)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(list->stencils.at));
  PetscCall(PetscFree(list->weights.at));
  PetscCall(PetscFree(list->first.at));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoMonodromyFree(RondoMonodromy *monodromy)
{
  void *arrays[] = {monodromy->scale.at, monodromy->solution.at, monodromy->state_at.at,  monodromy->place.at,
                    monodromy->work.at,  monodromy->locked.at,   monodromy->snapshots.at, monodromy->marks.at,
                    monodromy->stiff.at, monodromy->recent.at};

  PetscFunctionBegin;
  for (size_t k = 0; k < sizeof arrays / sizeof *arrays; k++) PetscCall(PetscFree(arrays[k]));
  PetscCall(FreeStencils(&monodromy->own));
  PetscCall(FreeStencils(&monodromy->earlier));
  PetscCall(RondoBandFree(&monodromy->steps));
  PetscCall(RondoTapsFree(&monodromy->taps));
  PetscCall(RondoTapsFree(&monodromy->sorted));
  *monodromy = (RondoMonodromy){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline __attribute__((always_inline)) void StepAtDegree(RondoMonodromy *monodromy, int m, int from, int to)
{
  const RondoStencils *own = &monodromy->own, *earlier = &monodromy->earlier;
  double *restrict right = monodromy->work.at, *restrict solution = monodromy->solution.at;

  for (int i = from; i < to; i++) {
    for (int c = 0; c < monodromy->width; c++)
      for (int j = 0; j < m; j++) right[c * m + j] = 0;
    for (size_t s = earlier->first.at[i]; s < earlier->first.at[i + 1]; s++) {
      const double *weights = earlier->weights.at + s * (m + 1), *nodes = solution + earlier->stencils.at[s].source;
      double sum = 0;
      for (int j = 0; j <= m; j++) sum += weights[j] * nodes[j];
      right[earlier->stencils.at[s].row] -= sum;
    }
    for (size_t s = own->first.at[i]; s < own->first.at[i + 1]; s++)
      right[own->stencils.at[s].row] -= own->weights.at[s * (m + 1)] * solution[own->stencils.at[s].source];
    RondoBandSolve(&monodromy->steps, i, right);
    for (int c = 0; c < monodromy->width; c++) {
      double *nodes = solution + c * monodromy->stride + (monodromy->depth + i) * m + 1;
      for (int j = 0; j < m; j++) nodes[j] = right[monodromy->place.at[c] * m + j];
    }
  }
}

RONDO_VECTORISED static void Step(RondoMonodromy *monodromy, int from, int to)
{
  if (monodromy->degree == 4) StepAtDegree(monodromy, 4, from, to); /* the default, unrolled */
  else StepAtDegree(monodromy, monodromy->degree, from, to);
}

/* Removes the locked solutions from all that can still be read after the given interval, and may add what is left. */
static void Checkpoint(RondoMonodromy *monodromy, int checkpoint, int interval, bool record)
{
  const int n = monodromy->width, span = monodromy->depth * monodromy->degree + 1;
  double *live = monodromy->solution.at + interval * monodromy->degree;

  for (int pass = 0; pass < 2; pass++)
    for (int k = 0; k < monodromy->num_locked; k++) {
      const double *basis = monodromy->snapshots.at + (size_t)(k * monodromy->num_checkpoints + checkpoint) * n * span;
      double part = 0;
      for (int c = 0; c < n; c++) part += RondoStateDot(span, basis + c * span, live + c * monodromy->stride);
      for (int c = 0; c < n; c++)
        for (int j = 0; j < span; j++) live[c * monodromy->stride + j] -= part * basis[c * span + j];
    }
  if (!record) return;
  double *snapshot =
      monodromy->snapshots.at + (size_t)(monodromy->num_locked * monodromy->num_checkpoints + checkpoint) * n * span;
  for (int c = 0; c < n; c++) memcpy(snapshot + c * span, live + c * monodromy->stride, (size_t)span * sizeof *live);
  const double norm = sqrt(RondoStateDot(n * span, snapshot, snapshot));
  for (int j = 0; norm > 0 && j < n * span; j++) snapshot[j] /= norm;
}

static void Propagate(RondoMonodromy *monodromy, const double *state, bool record)
{
  const int stops = monodromy->num_locked || record ? monodromy->num_checkpoints : 0, L = monodromy->num_intervals;

  if (stops) memset(monodromy->solution.at, 0, (size_t)monodromy->width * (size_t)monodromy->stride * sizeof *state);
  for (int k = 0; k < monodromy->size; k++) monodromy->solution.at[monodromy->state_at.at[k]] = state[k];
  for (int s = 0; s <= stops; s++) {
    Step(monodromy, L * s / (stops + 1), L * (s + 1) / (stops + 1));
    if (s < stops) Checkpoint(monodromy, s, L * (s + 1) / (stops + 1), record);
  }
}

void RondoMonodromyProject(const RondoMonodromy *monodromy, double *state)
{
  for (int pass = 0; pass < 2; pass++)
    for (int k = 0; k < monodromy->num_locked; k++) {
      const double *basis = monodromy->locked.at + (size_t)k * (size_t)monodromy->size;
      const double part = RondoStateDot(monodromy->size, basis, state);
      for (int j = 0; j < monodromy->size; j++) state[j] -= part * basis[j];
    }
}

void RondoMonodromyApply(RondoMonodromy *monodromy, const double *state, double *next)
{
  const double *later = monodromy->solution.at + monodromy->num_intervals * monodromy->degree;

  Propagate(monodromy, state, false);
  for (int k = 0; k < monodromy->size; k++) next[k] = later[monodromy->state_at.at[k]];
  RondoMonodromyProject(monodromy, next);
}

PetscErrorCode RondoMonodromyLock(RondoMonodromy *monodromy, const double *state, bool steep)
{
  const size_t size = (size_t)monodromy->size, count = (size_t)monodromy->num_locked + 1;
  const size_t snapshot = (size_t)monodromy->width * (size_t)(monodromy->depth * monodromy->degree + 1);

  PetscFunctionBegin;
  if (count == 1) monodromy->num_checkpoints = steep ? PetscMin(CHECKPOINTS, monodromy->num_intervals - 1) : 0;
  PetscCall(RondoReserve(monodromy->locked, count * size));
  PetscCall(RondoReserve(monodromy->snapshots, count * (size_t)monodromy->num_checkpoints * snapshot));
  double *basis = monodromy->locked.at + (count - 1) * size;
  PetscCall(PetscArraycpy(basis, state, size));
  RondoMonodromyProject(monodromy, basis);
  const double norm = sqrt(RondoStateDot(monodromy->size, basis, basis));
  for (size_t j = 0; norm > 0 && j < size; j++) basis[j] /= norm;
  if (monodromy->num_checkpoints) Propagate(monodromy, basis, true);
  monodromy->num_locked++;
  PetscFunctionReturn(PETSC_SUCCESS);
}
