% Times a continuation step of DDE-BIFTOOL on problems/mackey_glass.rondo, at degree 4 on a uniform mesh. Prints JSON.
%
%   octave-cli -q time_mackey_glass.m BIFTOOL_FOLDER INTERVALS MULTIPLIERS STEP
%
% Takes ten steps in tau from 1, to a residual of 1e-8, and reports the mean. The settings are the fastest found:
% vectorised functions, exact derivatives, sparse matrices and no plots.
words = argv();
addpath(fileparts(mfilename('fullpath')), fullfile(words{1}, 'ddebiftool'));
[intervals, multipliers, step] = num2cell(str2double(words(2:4))){:};
steps = 10;

slope = @(y) 2 * (1 - 9 * y .^ 10) ./ (1 + y .^ 10) .^ 2;
curvature = @(y) 20 * y .^ 9 .* (9 * y .^ 10 - 11) ./ (1 + y .^ 10) .^ 3;
funcs = set_funcs('sys_rhs', @(x, p) 2 * x(1,2,:) ./ (1 + x(1,2,:) .^ 10) - x(1,1,:), 'sys_tau', @() 1, ...
                  'sys_dirderi', {@(x, p, u, q) slope(x(1,2,:)) .* u(1,2,:) - u(1,1,:), ...
                                  @(x, p, u, q) curvature(x(1,2,:)) .* u(1,2,:) .^ 2}, ...
                  'x_vectorized', true, 'p_vectorized', true);

branch = df_brnch(funcs, 1, 'psol');
branch.method.point.matrix = 'sparse';
branch.method.point.halting_accuracy = 1e-8;
branch.method.point.newton_max_iterations = 12;
branch.method.point.newton_nmon_iterations = 4;
branch.method.point.remesh = 0;
branch.method.stability.eigmatrix = 'sparse';
branch.method.stability.max_number_of_eigenvalues = multipliers;
branch.method.continuation.plot = 0;
branch.method.continuation.plot_progress = 0;
branch.parameter.max_step = [1 step];

t = linspace(0, 1, 4 * intervals + 1);
orbit = dde_psol_create('parameter', 1, 'mesh', t, 'degree', 4, 'period', 3.1, ...
                        'profile', 0.95 + 0.27 * sin(2 * pi * t));
for k = 1:2
  orbit.parameter = 1 + (k - 1) * step;
  orbit = correct_orbit(funcs, orbit, branch.method.point);
  first_orbits(k) = orbit;
end
branch.point = first_orbits;

start = cputime();
branch = br_contn(funcs, branch, steps);
if multipliers > 0
  for k = 3:numel(branch.point)
    p_stabil(funcs, branch.point(k), branch.method.stability);
  end
end
printf('\n{"seconds": %.17g, "points": %d, "value": %.17g, "period": %.17g}\n', ...
       (cputime() - start) / steps, steps, branch.point(end).parameter, branch.point(end).period);
