/* Splits an integral where abs, min, max or step switch branch, so that each piece holds one smooth formula.
   The places may move with the parameters or the present state, so the limits are expressions and a piece may be empty.
 */
#include "model/graph.h"
#include <math.h>

enum { MAX_SPLITS = 128, MAX_CROSSINGS = 16 };

/* Where a switching function is zero, in rising order, and whether it is positive before (as 0 or 1). */
typedef struct {
  int count;
  RondoNode *root[MAX_CROSSINGS], *starts_positive;
} Roots;

/* What is known of a piece, wherever it is not empty: it lies above, or below, each of these. */
typedef struct Bound {
  RondoNode *value;
  bool is_lower;
  const struct Bound *next;
} Bound;

typedef struct {
  RondoCompiler *c;
  RondoNode *variable;
  bool ordered; /* the lower limit is known not to exceed the upper */
  int splits;
  RondoList pieces;
} Splitter;

static void Split(Splitter *s, RondoPiece piece, const Bound *bounds);

static bool IsKink(const RondoNode *e)
{
  return e->op == RONDO_OP_ABS || e->op == RONDO_OP_STEP || e->op == RONDO_OP_MIN || e->op == RONDO_OP_MAX;
}

/* Kinks under an inner integral are that integral's. */
static bool MayHoldKink(const RondoNode *e, const void *variable)
{
  return RondoDependsOn(e, variable) && (e->uses & RONDO_USES_KINK) && e->op != RONDO_NODE_INTEGRAL;
}

static RondoNode *Branch(RondoCompiler *c, const RondoNode *kink, bool positive)
{
  if (kink->op == RONDO_OP_STEP) return positive ? c->one : c->zero;
  if (kink->op == RONDO_OP_ABS) return positive ? kink->x : RondoNegate(c, kink->x);
  return positive == (kink->op == RONDO_OP_MAX) ? kink->x : kink->y;
}

static RondoNode *Select(RondoCompiler *c, RondoNode *condition, RondoNode *yes, RondoNode *no)
{
  if (yes == no) return yes;
  RondoNode *first = RondoApply(c, RONDO_OP_GATE, yes, condition);
  return RondoAdd(c, first, RondoApply(c, RONDO_OP_GATE, no, RondoSubtract(c, c->one, condition)));
}

static RondoNode *IsPositive(RondoCompiler *c, RondoNode *e)
{
  const int sign = RondoKnownSign(e);
  return sign ? RondoNumber(c, sign > 0) : RondoApply(c, RONDO_OP_STEP, e, NULL);
}

/* A divisor of the same sign that is never zero, so that a root runs off to a side instead of becoming NaN. */
static RondoNode *NonZero(RondoCompiler *c, RondoNode *e)
{
  RondoNode *above = RondoApply(c, RONDO_OP_MAX, e, RondoNumber(c, 1e-100));
  RondoNode *below = RondoApply(c, RONDO_OP_MIN, e, RondoNumber(c, -1e-100));
  return Select(c, IsPositive(c, e), above, below);
}

static Roots SolveQuadratic(RondoCompiler *c, RondoNode *const *q)
{
  if (q[1] == c->zero && q[2] == c->zero) return (Roots){0, {NULL}, IsPositive(c, q[0])};
  if (q[2] == c->zero) {
    RondoNode *root = RondoNegate(c, RondoDivide(c, q[0], NonZero(c, q[1])));
    return (Roots){1, {RondoTidy(c, root)}, RondoSubtract(c, c->one, IsPositive(c, q[1]))};
  }
  /* With h = -(b + sign(b) sqrt(b^2 - 4 a c)) / 2 the roots are h / a and c / h, free of cancellation. */
  RondoNode *square = RondoMultiply(c, q[1], q[1]), *product = RondoMultiply(c, q[0], q[2]);
  RondoNode *discriminant = RondoSubtract(c, square, RondoMultiply(c, RondoNumber(c, 4), product));
  RondoNode *radical = RondoApply(c, RONDO_OP_SQRT, RondoApply(c, RONDO_OP_MAX, discriminant, c->zero), NULL);
  RondoNode *negative = RondoNegate(c, radical), *signed_radical = Select(c, IsPositive(c, q[1]), radical, negative);
  RondoNode *sum = RondoAdd(c, q[1], signed_radical), *h = RondoMultiply(c, sum, RondoNumber(c, -0.5));
  RondoNode *first = RondoDivide(c, h, NonZero(c, q[2])), *second = RondoDivide(c, q[0], NonZero(c, h));
  second = Select(c, IsPositive(c, discriminant), second, first);
  Roots roots = {2, {RondoApply(c, RONDO_OP_MIN, first, second)}, NULL};
  roots.root[1] = RondoApply(c, RONDO_OP_MAX, first, second);
  roots.starts_positive = IsPositive(c, q[2]);
  return roots;
}

static RondoNode *Least(const Splitter *s, RondoPiece piece)
{
  return s->ordered ? piece.lower : RondoApply(s->c, RONDO_OP_MIN, piece.lower, piece.upper);
}

static RondoNode *Greatest(const Splitter *s, RondoPiece piece)
{
  return s->ordered ? piece.upper : RondoApply(s->c, RONDO_OP_MAX, piece.lower, piece.upper);
}

/* Leaves room for one crossing more than there is now, since the parameters may change. */
static bool SolveNumerically(const Splitter *s, RondoNode *function, RondoPiece piece, Roots *roots)
{
  RondoCompiler *c = s->c;
  RondoPiece range = {function, Least(s, piece), NULL};
  range.upper = Greatest(s, piece);
  if (isinf(range.upper->value) || isinf(range.lower->value)) return false;
  RondoNode *count = RondoMakeFormula(c, RONDO_OP_CROSSING, range, s->variable, -1, 0);
  if (!RondoIsConstant(count)) return false;
  RondoEvaluateConstant(c, count, -1);
  if (!(count->value < MAX_CROSSINGS - 1)) return false;
  roots->count = (int)count->value + (count->uses & RONDO_USES_PARAMETER ? 2 : 0);
  roots->starts_positive = RondoMakeFormula(c, RONDO_OP_CROSSING, range, s->variable, 0, roots->count);
  for (int k = 0; k < roots->count; k++)
    roots->root[k] = RondoMakeFormula(c, RONDO_OP_CROSSING, range, s->variable, k + 1, roots->count);
  return true;
}

static bool Solve(const Splitter *s, const RondoNode *kink, RondoPiece piece, Roots *roots)
{
  RondoNode *function = kink->y ? RondoSubtract(s->c, kink->x, kink->y) : kink->x;
  RondoNode *const *q = RondoQuadratic(s->c, function, s->variable);
  if (q) *roots = SolveQuadratic(s->c, q);
  return q || (!(function->uses & RONDO_USES_STATE) && SolveNumerically(s, function, piece, roots));
}

static bool IsKnownAtMost(RondoCompiler *c, RondoNode *x, RondoNode *y)
{
  return RondoKnownSign(RondoTidy(c, RondoSubtract(c, y, x))) > 0;
}

/* Whether the piece is known to lie wholly above the value, or wholly below it. */
static bool LiesBeyond(RondoCompiler *c, const Bound *bounds, RondoNode *value, bool above)
{
  for (; bounds; bounds = bounds->next)
    if (bounds->is_lower == above && IsKnownAtMost(c, above ? value : bounds->value, above ? bounds->value : value))
      return true;
  return false;
}

/* The part of the piece between the roots k - 1 and k. At a tie min follows its first operand and max its second, so
   neighbouring parts agree on which limit moves. */
static RondoPiece Part(const Splitter *s, RondoPiece piece, const Roots *roots, int k)
{
  RondoCompiler *c = s->c;
  RondoPiece part = piece;
  for (int side = 0; side < 2; side++) {
    if (k - 1 + side < 0 || k - 1 + side >= roots->count) continue;
    RondoNode *cut = RondoApply(c, RONDO_OP_MAX, Least(s, piece), roots->root[k - 1 + side]);
    cut = RondoApply(c, RONDO_OP_MIN, cut, Greatest(s, piece));
    if (s->ordered) {
      *(side ? &part.upper : &part.lower) = cut;
    } else {
      part.lower = RondoApply(c, side ? RONDO_OP_MIN : RONDO_OP_MAX, part.lower, cut);
      part.upper = RondoApply(c, side ? RONDO_OP_MIN : RONDO_OP_MAX, cut, part.upper);
    }
  }
  return part;
}

static void SplitKnownSigns(Splitter *s, RondoPiece piece, const Bound *bounds, RondoNode *kink, const Roots *roots)
{
  RondoCompiler *c = s->c;
  for (int k = 0; k <= roots->count; k++) {
    const Bound above = {k > 0 ? roots->root[k - 1] : NULL, true, bounds};
    const Bound below = {k < roots->count ? roots->root[k] : NULL, false, above.value ? &above : bounds};
    if (above.value && LiesBeyond(c, bounds, above.value, false)) continue;
    if (below.value && LiesBeyond(c, bounds, below.value, true)) continue;
    RondoPiece part = Part(s, piece, roots, k);
    const bool positive = (roots->starts_positive == c->one) == (k % 2 == 0);
    part.integrand = RondoSubstitute(c, piece.integrand, kink, Branch(c, kink, positive));
    Split(s, part, below.value ? &below : below.next);
  }
}

/* Of each two neighbouring parts one is positive, and the limits choose which. */
static void SplitUnknownSigns(Splitter *s, RondoPiece piece, const Bound *bounds, RondoNode *kink, const Roots *roots)
{
  RondoCompiler *c = s->c;
  for (int k = 0; k <= roots->count; k += 2) {
    const RondoPiece even = Part(s, piece, roots, k);
    const RondoPiece odd = k < roots->count ? Part(s, piece, roots, k + 1) : (RondoPiece){NULL, even.lower, even.lower};
    for (int positive = 0; positive < 2; positive++) {
      const RondoPiece *yes = positive ? &even : &odd, *no = positive ? &odd : &even;
      RondoPiece part = {RondoSubstitute(c, piece.integrand, kink, Branch(c, kink, positive)), NULL, NULL};
      part.lower = Select(c, roots->starts_positive, yes->lower, no->lower);
      part.upper = Select(c, roots->starts_positive, yes->upper, no->upper);
      Split(s, part, bounds);
    }
  }
}

static void Split(Splitter *s, RondoPiece piece, const Bound *bounds)
{
  RondoCompiler *c = s->c;
  if (piece.integrand == c->zero || piece.lower == piece.upper) return;
  const RondoList nodes = RondoCollect(c, piece.integrand, MayHoldKink, s->variable);
  for (int i = 0; i < nodes.count && s->splits < MAX_SPLITS; i++) { /* inner kinks come first */
    RondoNode *kink = nodes.items[i];
    Roots roots;
    if (!IsKink(kink) || !Solve(s, kink, piece, &roots)) continue;
    s->splits++;
    if (RondoIsNumber(roots.starts_positive)) SplitKnownSigns(s, piece, bounds, kink, &roots);
    else SplitUnknownSigns(s, piece, bounds, kink, &roots);
    return;
  }
  for (int i = 0; i < nodes.count; i++) {
    const RondoNode *kink = nodes.items[i];
    if (IsKink(kink))
      RondoRemark(c, kink->place,
                  "the integral cannot be split at this kink, which may lower the order of convergence");
  }
  RondoPiece *smooth = RondoAllocate(c, 1, sizeof *smooth);
  *smooth = piece;
  RondoAppend(c, &s->pieces, smooth);
}

RondoList RondoSplitAtKinks(RondoCompiler *c, RondoPiece whole, RondoNode *variable)
{
  const bool is_lag = (whole.integrand->lag_variables & variable->variables) != 0;
  Splitter s = {.c = c, .variable = variable};
  /* A window from the present cannot run backwards, unless it is an inner one and so starts in the past. */
  s.ordered = IsKnownAtMost(c, whole.lower, whole.upper) ||
              (is_lag && whole.lower == c->zero && !(whole.upper->uses & RONDO_USES_LOCAL));
  const Bound lower = {whole.lower, true, NULL}, upper = {whole.upper, false, &lower};
  Split(&s, whole, s.ordered ? &upper : NULL);
  return s.pieces;
}
