/*
 * A New Keynesian model in which the interest rate has a lower bound, for US data to 2023.
 *
 * The central bank's rule sets a notional rate, and the actual rate follows it down to the bound.
 * The natural rate of interest moves with the growth of technology, and potential output has shocks
 * of its own too. All is in percent a quarter.
 */

var gap       (long_name='output gap')
    growth    (long_name='growth of technology, less its mean')
    potential (long_name='potential output, less technology')
    notional  (long_name='notional rate')
    dy        (long_name='output growth')
    pinfobs   (long_name='inflation')
    robs      (long_name='federal funds rate');

varexo e_growth e_potential e_policy;

parameters sigma kappa psi_p psi_y rho_r rho_growth rho_potential
           mean_growth mean_inflation time_preference bound;

sigma = 3;  kappa = 0.05;
psi_p = 1.8;  psi_y = 0.3;  rho_r = 0.85;
rho_growth = 0.9;  rho_potential = 0.95;
mean_growth = 0.4;  mean_inflation = 0.55;  time_preference = 0.1;
bound = 0.03;

model;
  # beta = exp(-time_preference/100);
  # natural = time_preference + mean_growth + growth(+1);
  # neutral = time_preference + mean_growth + mean_inflation;

  [name='demand']
  gap = gap(+1) - (robs - pinfobs(+1) - natural)/sigma;

  [name='Phillips curve']
  pinfobs - mean_inflation = beta*(pinfobs(+1) - mean_inflation) + kappa*gap;

  [name='policy rule']
  notional = rho_r*notional(-1) + e_policy
      + (1 - rho_r)*(neutral + psi_p*(pinfobs - mean_inflation) + psi_y*gap);

  [name='rate', relax='zlb']
  robs = notional;
  [name='rate', bind='zlb']
  robs = bound;

  growth = rho_growth*growth(-1) + e_growth;
  potential = rho_potential*potential(-1) + e_potential;

  dy = mean_growth + growth + gap - gap(-1) + potential - potential(-1);
end;

occbin_constraints;
  name 'zlb'; bind notional < bound;
end;

steady_state_model;
  gap = 0;  growth = 0;  potential = 0;
  dy = mean_growth;
  pinfobs = mean_inflation;
  notional = time_preference + mean_growth + mean_inflation;
  robs = notional;
end;

shocks;
  var e_growth; stderr 0.12;
  var e_potential; stderr 0.5;
  var e_policy; stderr 0.12;
  // Measurement errors. That of inflation also stands for shocks to costs.
  var dy; stderr 0.25;
  var pinfobs; stderr 0.3;
  var robs; stderr 0.05;
end;

// 2020Q1 to 2020Q3: the economy was shut and opened again, which no usual shock explains.
heteroskedastic_shocks;
  var e_potential; periods 244:246; scales 12;
end;

varobs dy pinfobs robs;

estimated_params;
  sigma, gamma_pdf, 2, 0.5;
  kappa, gamma_pdf, 0.1, 0.05;
  psi_p, gamma_pdf, 1.8, 0.25, 1;
  psi_y, gamma_pdf, 0.3, 0.15;
  rho_r, beta_pdf, 0.75, 0.1;
  rho_growth, beta_pdf, 0.7, 0.1;
  rho_potential, beta_pdf, 0.8, 0.1;
  mean_growth, normal_pdf, 0.4, 0.1;
  mean_inflation, gamma_pdf, 0.55, 0.1;
  time_preference, gamma_pdf, 0.2, 0.1;
  stderr e_growth, inv_gamma_pdf, 0.2, 0.2;
  stderr e_potential, inv_gamma_pdf, 0.5, 0.5;
  stderr e_policy, inv_gamma_pdf, 0.15, 0.15;
end;

// 1984Q1 to 2023Q2. The rate was at its bound from 2009 to 2015, and in 2020 and 2021.
estimation(datafile='us_to_2023.csv', first_obs=100, order=1, heteroskedastic_filter);
