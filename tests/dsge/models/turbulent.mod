// Shocks whose size changes in some periods, counted from the first row of the data.
@#define persistence = 0.8
@#include "cycles.inc"

heteroskedastic_shocks;
  var e_cycle; periods 9; scales 100;
end;
heteroskedastic_shocks(overwrite);
  var e_common; periods 1:3, 7 : 9 12; scales 5, (2*loading) 0.5;
  var e_common; periods 10; values 3;
  var e_cycle; periods 8:10 21:30; values 2 0.4;
end;

estimated_params;
  rho, beta_pdf, 0.5, 0.2;
  stderr e_common, inv_gamma_pdf, 0.7, 0.3;
end;

estimation(datafile=observed, heteroskedastic_filter, first_obs=5, nobs=18, presample=1);
