/* libFuzzer's entry point for the model compiler: any bytes give a usable program or a message. */
#include "exercise.h"
#include <stdint.h>

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length);

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
  if (Exercise((const char *)bytes, length) == OUTCOME_BROKEN) abort();
  return 0;
}
