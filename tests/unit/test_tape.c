/* Point functions over batches: values against libm, reverse derivatives against differences. */
#include "check.h"
#include "model/tape.h"

typedef struct {
  RondoInstruction code[3];
  RondoRow value[3], adjoint[3];
} Tape;

static const bool all_active[] = {true, true, true};

static void SetUp(Tape *tape, RondoOp op, int second, RondoOp second_op)
{
  *tape = (Tape){.code = {{.op = RONDO_OP_PRESENT}, {.op = second_op}, {.op = op, .x = 0, .y = second}}};
}

static void Sweep(Tape *tape, int count, double weight)
{
  RondoTapeForward(tape->code, 2, count, tape->value);
  for (int p = 0; p < count; p++) {
    tape->adjoint[0][p] = tape->adjoint[1][p] = 0;
    tape->adjoint[2][p] = weight;
  }
  RondoTapeReverse(tape->code, 2, count, all_active, tape->value, tape->adjoint);
}

static double Difference(RondoOp op, double x, double y, double dx, double dy)
{
  const double h = 1e-6;
  return (RondoOpApply(op, x + h * dx, y + h * dy) - RondoOpApply(op, x - h * dx, y - h * dy)) / (2 * h);
}

/* second is the register of the second operand: 1, or 0 for both the same, or -1 for none. */
static PetscErrorCode TestFunction(RondoOp op, int second, uint64_t *seed)
{
  const bool positive = op == RONDO_OP_POWER || op == RONDO_OP_LOG || op == RONDO_OP_LOG10 || op == RONDO_OP_SQRT;
  const int count = RONDO_BATCH - 3; /* leaves a remainder after the vector loop */
  Tape tape;

  PetscFunctionBegin;
  SetUp(&tape, op, second, RONDO_OP_PRESENT);
  for (int k = 0; k < 2; k++)
    for (int p = 0; p < count; p++)
      tape.value[k][p] = (0.1 + 0.8 * Uniform(seed)) * (positive || Uniform(seed) < 0.5 ? 1 : -1);
  Sweep(&tape, count, 3);
  for (int p = 0; p < count; p++) {
    const double x = tape.value[0][p], y = tape.value[second > 0][p], f = RondoOpApply(op, x, y);
    const double along_x = Difference(op, x, y, 1, second == 0), along_y = Difference(op, x, y, 0, second == 1);
    CHECK_CLOSE(tape.value[2][p], f, 1e-15 * fabs(f));                        /* 4 units in the last place */
    CHECK_CLOSE(tape.adjoint[0][p] / 3, along_x, 1e-8 * (1 + fabs(along_x))); /* the difference's rounding */
    CHECK_CLOSE(tape.adjoint[1][p] / 3, along_y, 1e-8 * (1 + fabs(along_y)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestIntegerPowers(void)
{
  static const double bases[] = {-1.3, -0.2, 0.7, 2.1, 0};
  Tape tape;

  PetscFunctionBegin;
  for (int n = -70; n <= 70; n++) {
    const int count = n < 0 ? 4 : 5;
    SetUp(&tape, RONDO_OP_POWER, 1, RONDO_OP_CONSTANT);
    for (int p = 0; p < count; p++) {
      tape.value[0][p] = bases[p];
      tape.value[1][p] = n;
    }
    Sweep(&tape, count, 1);
    for (int p = 0; p < count; p++) {
      const double f = pow(bases[p], n), slope = n ? n * pow(bases[p], n - 1) : 0;
      CHECK_CLOSE(tape.value[2][p], f, 1e-14 * fabs(f)); /* n roundings */
      CHECK_CLOSE(tape.adjoint[0][p], slope, 1e-14 * fabs(slope));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestEdges(void)
{
  Tape tape;

  PetscFunctionBegin;
  SetUp(&tape, RONDO_OP_SQRT, -1, RONDO_OP_PRESENT);
  Sweep(&tape, 1, 0);
  CHECK(tape.adjoint[0][0] == 0, "A zero adjoint must win over an infinite slope");
  SetUp(&tape, RONDO_OP_MIN, 1, RONDO_OP_PRESENT);
  Sweep(&tape, 1, 1);
  CHECK(tape.adjoint[0][0] == 1 && tape.adjoint[1][0] == 0, "At a tie min follows its first operand");
  SetUp(&tape, RONDO_OP_MAX, 1, RONDO_OP_PRESENT);
  Sweep(&tape, 1, INFINITY);
  CHECK(tape.adjoint[0][0] == 0 && tape.adjoint[1][0] > 0, "At a tie max follows its second operand, and only that");
  for (int k = 0; k < 4; k++)
    CHECK(isnan(RondoOpApply(k < 2 ? RONDO_OP_MIN : RONDO_OP_MAX, k % 2 ? NAN : 1, k % 2 ? 1 : NAN)), "NaN was lost");
  CHECK(isnan(RondoOpApply(RONDO_OP_STEP, NAN, 0)) && RondoOpApply(RONDO_OP_STEP, 0, 0) == 1, "step is wrong");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Tests(void)
{
  uint64_t seed = 1;

  PetscFunctionBegin;
  for (int op = RONDO_OP_ADD; op <= RONDO_OP_STEP; op++) {
    PetscCall(TestFunction((RondoOp)op, op < RONDO_OP_NEGATE ? 1 : -1, &seed));
    if (op < RONDO_OP_NEGATE) PetscCall(TestFunction((RondoOp)op, 0, &seed));
  }
  PetscCall(TestIntegerPowers());
  PetscCall(TestEdges());
  PetscFunctionReturn(PETSC_SUCCESS);
}

TEST_MAIN(Tests)
