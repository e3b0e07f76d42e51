#include "collocation/running.h"

PetscErrorCode RondoRunningCreate(RondoProfile shape, RondoRunning *running)
{
  const size_t stride = (size_t)shape->basis.degree + 2,
               owned = (size_t)(shape->partition.end - shape->partition.first);

  PetscFunctionBegin;
  PetscCall(PetscNew(running));
  (*running)->shape = shape;
  PetscCall(PetscCalloc2(owned * stride, &(*running)->records, shape->partition.size, &(*running)->rank_totals));
  PetscCall(RondoHaloCreate(&shape->partition, stride, 0, (*running)->records, &(*running)->halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoRunningDestroy(RondoRunning *running)
{
  PetscFunctionBegin;
  if (!*running) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RondoHaloDestroy(&(*running)->halo));
  PetscCall(PetscFree2((*running)->records, (*running)->rank_totals));
  PetscCall(PetscFree(*running));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Kahan's compensated sum: without it the error grows with the number of intervals. */
typedef struct {
  double value, excess;
} Sum;

static inline void Accumulate(Sum *sum, double term)
{
  const double corrected = term - sum->excess, next = sum->value + corrected;
  sum->excess = (next - sum->value) - corrected;
  sum->value = next;
}

/* Returns the integral over count intervals. Fills their records too, unless null, counting from offset. */
static inline double IntegrateDegree(const RondoBasis *basis, int degree, int count, const double *restrict length,
                                     const double *restrict g, double offset, double *restrict records)
{
  double sum = 0;
  for (int i = 0; i < count; i++, g += degree) {
    double mean = 0;
    for (int j = 0; j <= degree; j++) mean += basis->weight[j] * g[j];
    for (int k = 0; records && k < degree + 2; k++) {
      double coefficient = 0;
      for (int j = 0; j <= degree; j++) coefficient += basis->primitive[k][j] * g[j];
      records[i * (degree + 2) + k] = k ? length[i] * coefficient : offset + (sum + length[i] * coefficient);
    }
    sum += length[i] * mean;
  }
  return sum;
}

RONDO_VECTORISED static double Integrate(RondoRunning running, const double *samples, double offset, bool record)
{
  RondoProfile shape = running->shape;
  const int degree = shape->basis.degree;
  double start[RONDO_BATCH], length[RONDO_BATCH];
  int64_t interval[RONDO_BATCH];
  Sum sum = {offset, 0};

  for (PetscInt first = shape->partition.first; first < shape->partition.end; first += RONDO_BATCH) {
    const int count = (int)PetscMin(RONDO_BATCH, shape->partition.end - first);
    const size_t local = (size_t)(first - shape->partition.first);
    const double *g = samples + local * (size_t)degree;
    double *records = running->records + local * (size_t)(degree + 2);
    for (int i = 0; i < count; i++) interval[i] = first + i;
    RondoMeshSpans(shape->mesh, count, interval, start, length);
    if (record && degree == 4)
      Accumulate(&sum, IntegrateDegree(&shape->basis, 4, count, length, g, sum.value, records));
    else Accumulate(&sum, IntegrateDegree(&shape->basis, degree, count, length, g, sum.value, record ? records : NULL));
  }
  return sum.value;
}

PetscErrorCode RondoRunningScan(RondoRunning running, const double *samples)
{
  const RondoPartition *partition = &running->shape->partition;
  Sum sum = {0, 0};

  PetscFunctionBegin;
  if (partition->size == 1) {
    running->total = Integrate(running, samples, 0, true);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  const double own = Integrate(running, samples, 0, false);
  PetscCallMPI(MPI_Allgather(&own, 1, MPI_DOUBLE, running->rank_totals, 1, MPI_DOUBLE, partition->comm));
  for (PetscMPIInt rank = 0; rank < partition->size; rank++) {
    if (rank == partition->rank) Integrate(running, samples, sum.value, true);
    Accumulate(&sum, running->rank_totals[rank]);
  }
  running->total = sum.value;
  PetscCall(RondoHaloExchange(running->halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Clenshaw's recurrence for sum of c_k T_k(x), and for its derivative, sum of k c_k U_{k-1}(x). */
static inline double Series(const double *c, int top, double x)
{
  double b1 = c[top], b2 = 0;
  for (int k = top - 1; k > 0; k--) {
    const double b0 = (c[k] - b2) + 2 * x * b1;
    b2 = b1;
    b1 = b0;
  }
  return c[0] + (x * b1 - b2);
}

static inline double SeriesSlope(const double *c, int top, double x)
{
  double b1 = 0, b2 = 0;
  for (int k = top; k > 0; k--) {
    const double b0 = (k * c[k] - b2) + 2 * x * b1;
    b2 = b1;
    b1 = b0;
  }
  return b1;
}

RONDO_VECTORISED void RondoRunningRead(RondoRunning running, int count, const int64_t *interval, const double *theta,
                                       double *values, double *slopes)
{
  RondoMesh mesh = running->shape->mesh;
  const int top = running->shape->basis.degree + 1;
  double start[RONDO_BATCH], length[RONDO_BATCH];

  if (slopes) RondoMeshSpans(mesh, count, interval, start, length);
  for (int i = 0; i < count; i++) {
    int64_t periods;
    const double *record = RondoHaloAt(running->halo, RondoMeshWrap(mesh, interval[i], &periods)), x = 2 * theta[i] - 1;
    values[i] = (top == 5 ? Series(record, 5, x) : Series(record, top, x)) + (double)periods * running->total;
    if (slopes) slopes[i] = 2 * SeriesSlope(record, top, x) / length[i];
  }
}
