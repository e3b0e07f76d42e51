/* Substitution, shifts in time, and the normal form of an integral. */
#include "model/graph.h"
#include <math.h>

typedef struct {
  RondoNode *old, *value;
} Change;

RondoNode *RondoPastValue(RondoCompiler *c, int component, RondoNode *lag)
{
  return RondoMakeNode(c, RONDO_OP_PAST, component, RondoTidy(c, RondoCancel(c, lag)), NULL, NULL);
}

RondoNode *RondoRewriteOperands(RondoCompiler *c, RondoNode *e, unsigned avoid, RondoRewriter *rewrite, void *context)
{
  if (!e->x) return e;
  const RondoPlace *outer = c->place;
  if (++c->depth > 3 * RONDO_MAX_DEPTH)
    RondoRefuse(c, c->place, "with its definitions written out, this nests too deep");
  c->place = e->place ? e->place : outer;
  RondoNode *x = rewrite(c, e->x, context), *y = e->y ? rewrite(c, e->y, context) : NULL, *result = NULL;
  if (e->op == RONDO_NODE_INTEGRAL) {
    RondoNode *old = RondoLeaf(c, RONDO_NODE_VARIABLE, e->index), *variable = old;
    if (old->variables & avoid) variable = RondoFreshVariable(c, avoid | e->z->variables);
    result = RondoIntegral(c, rewrite(c, RondoSubstitute(c, e->z, old, variable), context), variable, x, y);
  } else if (x == e->x && y == e->y) {
    result = e;
  } else if (e->op == RONDO_OP_PAST) {
    result = RondoPastValue(c, e->index, x);
  } else {
    result = RondoCancel(c, RondoApply(c, e->op, x, y));
  }
  c->place = outer;
  c->depth--;
  return result;
}

static RondoNode *ReplaceNode(RondoCompiler *c, RondoNode *e, void *context)
{
  Change *change = context;
  RondoNode *old = change->old, *value = change->value;
  if (e == old) return value;
  if ((e->variables & old->variables) != old->variables) return e;
  void **memo = RondoMemo(c, RONDO_MEMO_SUBSTITUTE, e, old, value);
  if (*memo) return *memo;
  if (e->op == RONDO_OP_PAST && old->op == RONDO_NODE_VARIABLE && value->op == RONDO_OP_DIVIDE) {
    const RondoLine lag = RondoLinearPart(c, e->x, old); /* slope * (u / slope) is exactly u */
    if (lag.slope == value->y)
      return *memo = RondoPastValue(c, e->index, RondoAdd(c, value->x, ReplaceNode(c, lag.rest, change)));
  }
  return *memo = RondoRewriteOperands(c, e, old->variables | value->variables, ReplaceNode, change);
}

RondoNode *RondoSubstitute(RondoCompiler *c, RondoNode *e, RondoNode *old, RondoNode *value)
{
  return old == value ? e : ReplaceNode(c, e, &(Change){old, value});
}

static RondoNode *ShiftNode(RondoCompiler *c, RondoNode *e, void *context)
{
  RondoNode *lag = context;
  if (e == c->time) return RondoSubtract(c, e, lag);
  if (!(e->uses & RONDO_USES_STATE) && !RondoDependsOn(e, c->time)) return e;
  void **memo = RondoMemo(c, RONDO_MEMO_SHIFT, e, lag, NULL);
  if (*memo) return *memo;
  if (e->op != RONDO_OP_PAST) return *memo = RondoRewriteOperands(c, e, lag->variables, ShiftNode, lag);
  const RondoPlace *outer = c->place;
  if (e->x != c->zero) c->place = e->place;
  *memo = RondoPastValue(c, e->index, RondoAdd(c, ShiftNode(c, e->x, lag), lag));
  c->place = outer;
  return *memo;
}

RondoNode *RondoShift(RondoCompiler *c, RondoNode *e, RondoNode *lag)
{
  return lag == c->zero ? e : ShiftNode(c, e, lag);
}

/* Whether a lag can serve as the variable: it is linear in it, with a slope that no variable changes. */
static bool IsCandidate(const RondoCompiler *c, RondoLine line, const RondoNode *variable)
{
  return line.slope != c->zero && !line.slope->variables && !RondoDependsOn(line.rest, variable);
}

/* Of two such lags, the shorter as far as can be told, so that the other is not negative in the source. */
static bool IsBetter(RondoCompiler *c, RondoLine line, RondoLine best)
{
  if (!best.slope) return true;
  if (line.slope != best.slope) return line.slope == c->one;
  const RondoNode *gap = RondoTidy(c, RondoSubtract(c, line.rest, best.rest));
  return RondoIsConstant(gap) ? gap->value < 0 : line.rest->depth < best.rest->depth;
}

/* Lists the lags of past values, and the limits of inner integrals, that depend on the variable. */
static void FindLag(RondoCompiler *c, RondoNode *e, RondoNode *variable, int stamp, RondoList *lags)
{
  if (!e || !(e->lag_variables & variable->variables) || e->stamp == stamp) return;
  e->stamp = stamp;
  RondoSpend(c);
  if (e->op == RONDO_OP_PAST) RondoAppend(c, &lags[0], e->x);
  if (e->op == RONDO_NODE_INTEGRAL) RondoAppend(c, &lags[1], RondoDependsOn(e->x, variable) ? e->x : e->y);
  FindLag(c, e->x, variable, stamp, lags);
  FindLag(c, e->y, variable, stamp, lags);
}

/* The lag that the variable should be: that of a past value, or else an inner integral's limit, or else t - variable
   if the limits move with t. The slope is null if there is none. */
static RondoLine PrincipalLag(RondoCompiler *c, RondoPiece piece, RondoNode *variable)
{
  RondoList lags[2] = {{0}};
  RondoLine best = {NULL, NULL};
  FindLag(c, piece.integrand, variable, ++c->stamp, lags);
  for (int k = 0; k < 2 && !best.slope; k++)
    for (int i = 0; i < lags[k].count; i++) {
      const RondoLine line = RondoLinearPart(c, lags[k].items[i], variable);
      if (IsCandidate(c, line, variable) && IsBetter(c, line, best)) best = line;
    }
  RondoNode *limit = RondoIsNumber(piece.upper) ? piece.lower : piece.upper;
  RondoNode *other = limit == piece.upper ? piece.lower : piece.upper;
  if (!best.slope && RondoLinearPart(c, limit, c->time).slope == c->one && (other->variables || isinf(other->value)))
    return (RondoLine){RondoNumber(c, -1), c->time};
  return best;
}

static RondoNode *MapLimit(RondoCompiler *c, RondoLine lag, RondoNode *limit)
{
  if (RondoIsNumber(limit) && isinf(limit->value)) return lag.slope->value < 0 ? RondoNegate(c, limit) : limit;
  return RondoTidy(c, RondoCancel(c, RondoAdd(c, RondoMultiply(c, lag.slope, limit), lag.rest)));
}

RondoNode *RondoIntegral(RondoCompiler *c, RondoNode *integrand, RondoNode *variable, RondoNode *lower,
                         RondoNode *upper)
{
  if (integrand == c->zero || lower == upper) return c->zero;
  const RondoLine lag = PrincipalLag(c, (RondoPiece){integrand, lower, upper}, variable);
  RondoNode *stretch = c->one;
  if (lag.slope && (lag.slope != c->one || lag.rest != c->zero)) {
    const bool reverses = lag.slope->value < 0;
    RondoNode *from = MapLimit(c, lag, lower), *to = MapLimit(c, lag, upper);
    RondoNode *value = RondoDivide(c, RondoSubtract(c, variable, lag.rest), lag.slope);
    integrand = RondoSubstitute(c, integrand, variable, value->op == RONDO_OP_DIVIDE ? value : RondoTidy(c, value));
    lower = reverses ? to : from;
    upper = reverses ? from : to;
    stretch = reverses ? RondoNegate(c, lag.slope) : lag.slope;
  }
  /* The variable gets the lowest free number, so that equal integrals are one node. */
  RondoNode *name = RondoFreshVariable(c, integrand->variables & ~variable->variables);
  integrand = RondoSubstitute(c, integrand, variable, name);
  return RondoDivide(c, RondoMakeNode(c, RONDO_NODE_INTEGRAL, name->index, lower, upper, integrand), stretch);
}
