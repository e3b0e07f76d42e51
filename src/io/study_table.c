#include "io/study_table.h"
#include "io/orbit_file.h"
#include <limits.h>
#include <stddef.h>

const char *const RondoAgainstNames[3] = {"computed", "exact", "stored"};

/* The members of a row that are single numbers. An integer lies in [low, high]; a real has high = 0. */
static const struct {
  const char *name;
  size_t offset;
  PetscInt low, high;
} COLUMNS[] = {
    {"degree", offsetof(RondoStudyRow, degree), 1, RONDO_MAX_DEGREE},
    {"intervals", offsetof(RondoStudyRow, intervals), 1, PETSC_MAX_INT},
    {"nodes", offsetof(RondoStudyRow, nodes), 0, RONDO_NODES_CHEBYSHEV},
    {"adapted", offsetof(RondoStudyRow, adapted), 0, 1},
    {"quadrature_level", offsetof(RondoStudyRow, level), 0, INT_MAX},
    {"solution", offsetof(RondoStudyRow, index), 0, INT_MAX},
    {"ranks", offsetof(RondoStudyRow, ranks), 1, INT_MAX},
    {"newton_iterations", offsetof(RondoStudyRow, newton_iterations), 0, INT_MAX},
    {"linear_iterations", offsetof(RondoStudyRow, linear_iterations), 0, INT_MAX},
    {"levels_per_interval", offsetof(RondoStudyRow, levels_per_interval), 0, 0},
    {"period", offsetof(RondoStudyRow, period), 0, 0},
    {"seconds", offsetof(RondoStudyRow, seconds), 0, 0},
    {"peak_bytes", offsetof(RondoStudyRow, peak_bytes), 0, 0},
};
enum { NUM_COLUMNS = sizeof COLUMNS / sizeof *COLUMNS };

/* The members with an entry for each component, in a group, and one for the period. */
enum { ERRORS, ORDERS, FITTED, AT_FLOOR, NUM_MEASURES };
static const char *const MEASURES[NUM_MEASURES][2] = {{"errors", "period_error"},
                                                      {"orders", "period_order"},
                                                      {"fitted_orders", "period_fitted_order"},
                                                      {"at_floor", "period_at_floor"}};

static PetscErrorCode WriteMeasure(RondoGroup columns, const RondoErrorTable *table, int measure, double *column)
{
  const int named = table->width - 1;
  RondoGroup group;

  PetscFunctionBegin;
  PetscCall(RondoGroupCreate(columns, &group, "%s", MEASURES[measure][0]));
  for (int c = 0; c <= named; c++) {
    for (int r = 0; r < table->num_rows; r++) {
      const RondoStudyRow *row = &table->rows[r];
      const double values[NUM_MEASURES] = {row->errors[c], row->orders[c], row->fitted[c], row->at_floor[c]};
      column[r] = values[measure];
    }
    if (c < named) PetscCall(RondoWriteReals(group, columns.file->origin.names[c], table->num_rows, 0, column));
    else PetscCall(RondoWriteReals(columns, MEASURES[measure][1], table->num_rows, 0, column));
  }
  PetscCall(RondoGroupClose(&group));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WriteColumns(RondoGroup columns, const RondoErrorTable *table, double *reals, PetscInt *integers)
{
  PetscFunctionBegin;
  for (int k = 0; k < NUM_COLUMNS; k++) {
    for (int r = 0; r < table->num_rows; r++) {
      const char *member = (const char *)&table->rows[r] + COLUMNS[k].offset;
      if (COLUMNS[k].high) memcpy(&integers[r], member, sizeof *integers);
      else memcpy(&reals[r], member, sizeof *reals);
    }
    if (COLUMNS[k].high) PetscCall(RondoWriteIntegers(columns, COLUMNS[k].name, table->num_rows, integers));
    else PetscCall(RondoWriteReals(columns, COLUMNS[k].name, table->num_rows, 0, reals));
  }
  for (int measure = 0; measure < NUM_MEASURES; measure++) PetscCall(WriteMeasure(columns, table, measure, reals));
  for (int r = 0; r < table->num_rows; r++)
    PetscCall(PetscArraycpy(reals + (size_t)r * table->width, table->rows[r].floors, table->width));
  PetscCall(RondoWriteReals(columns, "floors", table->num_rows, table->width, reals));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoErrorTableWrite(RondoGroup root, const RondoErrorTable *table)
{
  RondoGroup columns;
  double *reals = NULL;
  PetscInt *integers = NULL;

  PetscFunctionBegin;
  PetscCall(RondoWriteString(root, "against", RondoAgainstNames[table->against]));
  PetscCall(RondoWriteInteger(root, "missing_rows", table->num_missing));
  PetscCall(RondoWriteReals(root, "magnitudes", table->width, 0, table->magnitudes));
  PetscCall(RondoWriteReals(root, "floors", table->width, 0, table->floors));
  PetscCall(RondoGroupCreate(root, &columns, "table"));
  PetscCall(PetscMalloc2((size_t)table->num_rows * table->width, &reals, table->num_rows, &integers));
  const PetscErrorCode code = WriteColumns(columns, table, reals, integers);
  PetscCall(PetscFree2(reals, integers));
  PetscCall(code);
  PetscCall(RondoGroupClose(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What is read before it becomes rows. */
typedef struct {
  PetscInt count;
  PetscInt *integers[NUM_COLUMNS];
  double *reals[NUM_COLUMNS], *floors;
  double **errors, *row_errors; /* [component][row], and one row's */
  char *against, *failure;
} Columns;

static PetscErrorCode ReadColumns(RondoGroup root, int width, Columns *read)
{
  RondoGroup columns, errors;

  PetscFunctionBegin;
  PetscCall(RondoGroupOpen(root, &columns, "table"));
  PetscCall(RondoGroupOpen(columns, &errors, "%s", MEASURES[ERRORS][0]));
  for (int k = 0; k < NUM_COLUMNS; k++) {
    if (COLUMNS[k].high) PetscCall(RondoReadIntegers(columns, COLUMNS[k].name, &read->count, &read->integers[k]));
    else PetscCall(RondoReadReals(columns, COLUMNS[k].name, &read->count, 0, &read->reals[k]));
    for (PetscInt r = 0; COLUMNS[k].high && r < read->count; r++)
      RondoFileExpect(root.file, read->integers[k][r] >= COLUMNS[k].low && read->integers[k][r] <= COLUMNS[k].high,
                      "its column %s is out of range", COLUMNS[k].name);
  }
  RondoFileExpect(root.file, read->count > 0, "its table has no rows");
  PetscCall(RondoReadReals(columns, "floors", &read->count, width, &read->floors));
  for (int c = 0; c < width - 1; c++)
    PetscCall(RondoReadReals(errors, root.file->origin.names[c], &read->count, 0, &read->errors[c]));
  PetscCall(RondoReadReals(columns, MEASURES[ERRORS][1], &read->count, 0, &read->errors[width - 1]));
  PetscCall(RondoGroupClose(&errors));
  PetscCall(RondoGroupClose(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadRow(RondoGroup root, Columns *read, PetscInt r, RondoErrorTable *table)
{
  RondoStudyRow row = {.errors = read->row_errors, .floors = read->floors + (size_t)r * table->width};
  RondoGroup solution;

  PetscFunctionBegin;
  for (int k = 0; k < NUM_COLUMNS; k++) {
    char *member = (char *)&row + COLUMNS[k].offset;
    if (COLUMNS[k].high) memcpy(member, &read->integers[k][r], sizeof(PetscInt));
    else memcpy(member, &read->reals[k][r], sizeof(double));
  }
  for (int c = 0; c < table->width; c++) row.errors[c] = read->errors[c][r];
  PetscCall(RondoGroupOpen(root, &solution, "solutions/%" PetscInt_FMT, row.index));
  if (RondoGroupHas(solution, "failure")) PetscCall(RondoReadString(solution, "failure", &read->failure));
  PetscCall(RondoGroupClose(&solution));
  row.failure = read->failure;
  PetscCall(RondoErrorTablePut(table, &row));
  PetscCall(PetscFree(read->failure));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadTable(RondoGroup root, Columns *read, RondoErrorTable *table)
{
  PetscInt width = table->width;
  int against = 0;

  PetscFunctionBegin;
  PetscCall(RondoReadString(root, "against", &read->against));
  while (against <= RONDO_AGAINST_STORED && strcmp(read->against, RondoAgainstNames[against]) != 0) against++;
  RondoFileExpect(root.file, against <= RONDO_AGAINST_STORED, "its kind of reference is unknown");
  table->against = (RondoAgainst)against;
  PetscCall(RondoReadInt(root, "missing_rows", 0, INT_MAX, &table->num_missing));
  PetscCall(RondoReadReals(root, "magnitudes", &width, 0, &table->magnitudes));
  PetscCall(RondoReadReals(root, "floors", &width, 0, &table->floors));
  PetscCall(ReadColumns(root, table->width, read));
  for (PetscInt r = 0; r < read->count; r++) PetscCall(ReadRow(root, read, r, table));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoErrorTableRead(RondoGroup root, RondoErrorTable *table)
{
  Columns read = {.count = -1};

  PetscFunctionBegin;
  *table = (RondoErrorTable){.width = root.file->origin.num_named + 1};
  PetscCall(PetscCalloc2(table->width, &read.errors, table->width, &read.row_errors));
  const PetscErrorCode code = ReadTable(root, &read, table);
  for (int k = 0; k < NUM_COLUMNS; k++) {
    PetscCall(PetscFree(read.integers[k]));
    PetscCall(PetscFree(read.reals[k]));
  }
  for (int c = 0; c < table->width; c++) PetscCall(PetscFree(read.errors[c]));
  PetscCall(PetscFree2(read.errors, read.row_errors));
  PetscCall(PetscFree(read.floors));
  PetscCall(PetscFree(read.against));
  PetscCall(PetscFree(read.failure));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}
