% Newton's method at the orbit's parameters. A step condition pins the first of them, since a correction with no free
% parameter fails in Octave 7.
function orbit = correct_orbit(funcs, orbit, method)
  pin = p_axpy(0, orbit, []);
  pin.parameter(1) = 1;
  [orbit, converged] = p_correc(funcs, orbit, 1, pin, method, 0, orbit);
  assert(converged);
end
