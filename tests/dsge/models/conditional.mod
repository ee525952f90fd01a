// The likelihood given that the state starts at the steady state.
@#define persistence = 0.8
@#include "cycles.inc"

estimated_params;
  rho, beta_pdf, 0.5, 0.2;
  stderr e_cycle, inv_gamma2_pdf, 1, 0.3;
end;

estimation(datafile=observed, conditional_likelihood, first_obs=13, nobs=10, presample=2);
