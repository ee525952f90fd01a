// The steady state comes from a MATLAB file, which also sets a parameter. No priors; logged data.
var y c k;
varexo e u;
parameters alpha beta delta scale;
alpha = 0.3; beta = 0.98; delta = 0.1;

model;
  y = scale*exp(e)*k(-1)^alpha;
  k = (1 - delta)*k(-1) + y - c;
  exp(u)/c = beta/c(+1)*(alpha*y(+1)/k + 1 - delta);
end;

shocks;
  var e; stderr 0.02;
  var u; stderr 0.03;
end;

varobs y c;

estimated_params;
  alpha, 0.3, 0.1, 0.5;
  delta, 0.1;
  beta;
  stderr e, 0.03, 0.001, 1;
end;

estimated_params_init(use_calibration);
end;

estimation(datafile=observed, loglinear, nobs=10, first_obs=14);
