% Times DDE-BIFTOOL (the 2025 snapshot) on problems/daphnia.rondo, at degree 4 on a uniform mesh. Prints JSON.
%
%   octave-cli -q time_daphnia.m BIFTOOL_FOLDER orbit|branch INTERVALS
%
% orbit:  Newton's method at beta = 5, from the orbit on 20 intervals.
% branch: from the Hopf point to beta = 5, with the multipliers of every orbit.
% The settings are the fastest found: vectorised functions, exact derivatives, sparse matrices, Radau points, a reused
% Jacobian and no plots. The unknowns are b, S and y(t), the integral of b over [t - 1, t]; the model uses y(t - 3).
1;

function funcs = daphnia_functions()
  rhs = @(x, p) [x(1,1,:) - p(1,1,:) .* x(2,1,:) .* x(3,2,:);
                 x(2,1,:) .* (1 - x(2,1,:) - x(3,2,:))];
  derivative = @(x, p, u, q) [ ...
    u(1,1,:) - q(1,1,:) .* x(2,1,:) .* x(3,2,:) - p(1,1,:) .* (u(2,1,:) .* x(3,2,:) + x(2,1,:) .* u(3,2,:));
    u(2,1,:) .* (1 - 2 * x(2,1,:) - x(3,2,:)) - x(2,1,:) .* u(3,2,:)];
  equations = set_funcs('sys_rhs', rhs, 'sys_dirderi', {derivative}, 'sys_tau', @() 2, ...
                        'lhs_matrix', [0 0 0; 0 1 0], 'x_vectorized', true, 'p_vectorized', true);
  parts = dde_add_funcs([], 'rhs', equations, 'x', [2; 1; 2] / 3, 'par', [3 3 1]);
  parts = dde_add_dist_delay(parts, {@(s, x, p) x, @(s, x, p, ds, dx, dp) dx}, ...
                             'value', 3, 'bound', 3, 'x', 1, 'ipar', [], 'int', 1, 'degree', 6);
  funcs = dde_combined_funcs(parts);
end

function times = uniform_mesh(intervals)
  times = dde_coll_meshfill(linspace(0, 1, intervals + 1), 4, 'grid', 'cheb');
end

function orbit = rough_orbit()
  log_b = [-4.09 -3.55 -2.91 -2.20 -1.61 -0.90 -0.35 0.22 0.60 0.73 0.32 -0.84 -2.44 -3.70 -4.29 -4.52];
  log_S = [-1.61 -0.67 -0.21 -0.07 -0.04 -0.06 -0.12 -0.22 -0.46 -0.88 -1.77 -3.15 -4.62 -5.01 -4.16 -2.87];
  at = @(logs, s) exp(interp1(linspace(0, 1, 401), real(interpft(logs, 400))([1:400 1]), mod(s, 1), 'spline'));
  s = uniform_mesh(20);
  orbit = dde_psol_create('parameter', [5 3 1], 'mesh', s, 'degree', 4, 'period', 23.4, ...
                          'profile', [at(log_b, s); at(log_S, s); at(log_b - log_S, s + 3 / 23.4) / 5]);
end

[folder, task, intervals] = argv(){:};
intervals = str2double(intervals);
addpath(fileparts(mfilename('fullpath')));
for part = {'', '_utilities', '_extra_psol', '_extra_nmfm'}
  addpath(fullfile(folder, ['ddebiftool' part{1}]));
end
funcs = daphnia_functions();
radau = [0.088587959512704 0.409466864440735 0.787659461760847 1];
options = {'matrix', 'sparse', 'eigmatrix', 'sparse', 'skip_jacobian', 0.1, 'max_number_of_eigenvalues', 8, ...
           'collocation_parameters', radau, 'stability.collocation_parameters', radau};

% The coarse solve also loads the peer's functions before the clock starts.
method = replace_branch_pars(df_brnch(funcs, 1, 'psol'), 1, [options {'newton_max_iterations', 12}]).method;
coarse = correct_orbit(funcs, rough_orbit(), method.point);

if strcmp(task, 'branch')
  start = cputime();
  equilibria = SetupStst(funcs, 'x', [2; 1; 2] / 3, 'parameter', [3 3 1], 'contpar', 1, 'step', 0.02, ...
                         'max_bound', [1 5]);
  branch = SetupPsol(funcs, equilibria, 2, 'degree', 4, 'intervals', intervals, 'radius', 0.05, ...
                     'max_step', [1 0.2], 'plot_progress', 0, 'remesh', 0, options{:});
  branch = br_stabl(funcs, br_contn(funcs, branch, 200));
  orbits = branch.point;
else
  guess = p_remesh(coarse, 4, uniform_mesh(intervals));
  start = cputime();
  orbits = correct_orbit(funcs, guess, method.point);
end
printf('\n{"seconds": %.17g, "points": %d, "value": %.17g, "period": %.17g}\n', ...
       cputime() - start, numel(orbits), orbits(end).parameter(1), orbits(end).period);
