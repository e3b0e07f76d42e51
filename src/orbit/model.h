/* What a RondoModel handle holds. */
#ifndef RONDO_ORBIT_MODEL_H
#define RONDO_ORBIT_MODEL_H

#include "model/program.h"
#include <rondo/model.h>

struct RondoModel_ {
  RondoProgram *program;
};

#endif
