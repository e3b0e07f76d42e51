#include "collocation/linear.h"

PetscErrorCode RondoLinearBegin(RondoLinear *linear, RondoSystem system, PetscInt num_rows)
{
  PetscFunctionBegin;
  if (!linear->columns || num_rows != linear->num_rows) {
    PetscCall(PetscFree(linear->columns));
    PetscCall(PetscCalloc1((size_t)system->num_borders * (size_t)num_rows + 1, &linear->columns));
  }
  linear->num_rows = num_rows;
  linear->field_taps.count = 0;
  PetscCall(RondoSparseBegin(&linear->sparse, num_rows, system->first_row,
                             system->first_row + system->num_rows + system->local_borders,
                             system->total_rows + system->num_borders));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives each row room for its taps' entries: row r starts at bounds[2 r], and so far ends at bounds[2 r + 1]. */
static PetscErrorCode Apportion(RondoLinear *linear, int count, const RondoTaps *taps, size_t per_tap,
                                size_t *num_field_taps)
{
  size_t total = 0;

  PetscFunctionBegin;
  if (2 * (size_t)count > linear->num_bounds) {
    linear->num_bounds = 2 * (size_t)count;
    PetscCall(PetscFree(linear->bounds));
    PetscCall(PetscMalloc1(linear->num_bounds, &linear->bounds));
  }
  size_t *bounds = linear->bounds, on_fields = 0;
  PetscCall(PetscArrayzero(bounds, 2 * (size_t)count));
  for (size_t t = 0; t < taps->count; t++)
    if (taps->tap[t].kind == RONDO_TAP_FIELD) on_fields++;
    else bounds[2 * (size_t)taps->tap[t].row] += per_tap;
  for (size_t r = 0; r < (size_t)count; r++) {
    const size_t room = bounds[2 * r];
    bounds[2 * r] = bounds[2 * r + 1] = total;
    total += room;
  }
  *num_field_taps = on_fields;
  PetscCall(RondoEntriesReserve(&linear->entries, total));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Scatter(RondoLinear *linear, RondoSystem system, int count, const RondoTap *tap)
{
  RondoProfile profile = system->profile;
  const int degree = profile->basis.degree, width = profile->width;
  PetscInt *restrict columns = linear->entries.column;
  double nodal[RONDO_MAX_NODES][RONDO_BATCH], *restrict values = linear->entries.value;

  RondoTapsToNodes(&profile->basis, count, tap, nodal);
  for (int i = 0; i < count; i++) {
    int64_t periods;
    const PetscInt first = RondoMeshWrap(profile->mesh, tap[i].interval, &periods) * degree * width + tap[i].index;
    const double scale = system->scale[tap[i].index];
    size_t end = linear->bounds[2 * (size_t)tap[i].row + 1];
    for (int j = 0; j <= degree; j++) {
      columns[end] = first + j * width;
      values[end] = scale * nodal[j][i];
      end += nodal[j][i] != 0;
    }
    linear->bounds[2 * (size_t)tap[i].row + 1] = end;
  }
}

PetscErrorCode RondoLinearAppend(RondoLinear *linear, RondoSystem system, int count, const RondoTaps *taps)
{
  RondoTaps *kept = &linear->field_taps;
  const PetscInt first_row = linear->sparse.rows_done;
  size_t num_field_taps = 0;

  PetscFunctionBegin;
  PetscCall(Apportion(linear, count, taps, (size_t)system->profile->basis.degree + 1, &num_field_taps));
  if (kept->count + num_field_taps > kept->capacity) /* the remaining rows are likely to be like these */
    PetscCall(RondoTapsReserve(kept, num_field_taps * (size_t)((linear->num_rows - first_row) / count + 2)));
  for (const RondoTap *tap = taps->tap, *end = tap + taps->count; tap < end;) {
    int run = 0;
    for (; tap < end && tap->kind == RONDO_TAP_FIELD; tap++) {
      kept->tap[kept->count] = *tap;
      kept->tap[kept->count++].row += (int32_t)first_row;
    }
    while (run < RONDO_BATCH && tap + run < end && tap[run].kind == tap->kind) run++;
    Scatter(linear, system, run, tap);
    tap += run;
  }
  for (size_t r = 0; r < (size_t)count; r++) {
    const size_t start = linear->bounds[2 * r];
    PetscCall(RondoSparseAppend(&linear->sparse, linear->bounds[2 * r + 1] - start, linear->entries.column + start,
                                linear->entries.value + start));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoLinearSelect(const RondoLinear *linear, RondoSystem system, PetscInt num_runs,
                                 const PetscInt *first, PetscInt length, RondoLinear *selection)
{
  RondoEntries *entries = &selection->entries;
  PetscInt run = 0;

  PetscFunctionBegin;
  PetscCall(RondoLinearBegin(selection, system, num_runs * length));
  for (PetscInt r = 0; r < num_runs * length; r++) {
    const PetscInt row = first[r / length] + r % length;
    entries->count = 0;
    PetscCall(RondoEntriesAddRow(entries, linear->sparse.mat, row));
    PetscCall(RondoSparseAppend(&selection->sparse, entries->count, entries->column, entries->value));
  }
  for (size_t t = 0; num_runs && t < linear->field_taps.count; t++) {
    RondoTap tap = linear->field_taps.tap[t];
    while (run > 0 && tap.row < first[run]) run--;
    while (run + 1 < num_runs && tap.row >= first[run + 1]) run++;
    if (tap.row < first[run] || tap.row >= first[run] + length) continue;
    tap.row += (int32_t)(run * length - first[run]);
    PetscCall(RondoTapsReserve(&selection->field_taps, 1));
    selection->field_taps.tap[selection->field_taps.count++] = tap;
  }
  PetscCall(RondoSparseAssemble(&selection->sparse, system->profile->partition.comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoLinearFree(RondoLinear *linear)
{
  PetscFunctionBegin;
  PetscCall(RondoSparseFree(&linear->sparse));
  PetscCall(RondoTapsFree(&linear->field_taps));
  PetscCall(RondoEntriesFree(&linear->entries));
  PetscCall(PetscFree(linear->columns));
  PetscCall(PetscFree(linear->bounds));
  *linear = (RondoLinear){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
