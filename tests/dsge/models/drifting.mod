// A unit root, trends that depend on estimated parameters, and truncated or shifted priors.
@#define persistence = 1
@#include "cycles.inc"

observation_trends;
  north (drift);
  south (-drift/loading + 0.01);
end;

estimated_params;
  rho, normal_pdf, 0.5, 0.2, 0.1, 0.9;
  loading, inv_gamma_pdf, 0.8, 0.2, 0.3;
  drift, inv_gamma1_pdf, 0.05, inf, -0.1;
  stderr e_common, gamma_pdf, 0.7, 0.3, 0.1;
end;

estimation(datafile=observed, kalman_algo=3, first_obs=4, nobs=18, noconstant, nodecomposition);
