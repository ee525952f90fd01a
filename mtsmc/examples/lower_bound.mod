/*
 * A New Keynesian model in which the interest rate has a lower bound, for US data to 2023.
 *
 * The central bank's rule sets a notional rate, and the actual rate follows it down to the bound.
 * Households have habits, and a risk premium moves their demand. Technology has a stochastic trend,
 * by which output is divided. All is in percent a quarter.
 */

var y        (long_name='output gap')
    p        (long_name='inflation, less its mean')
    premium  (long_name='risk premium')
    cost     (long_name='cost push')
    notional (long_name='notional rate')
    dy       (long_name='output growth')
    pinfobs  (long_name='inflation')
    robs     (long_name='federal funds rate');

varexo e_premium e_cost e_technology e_policy;

parameters habit sigma kappa psi_p psi_y rho_r rho_premium rho_cost
           mean_growth mean_inflation mean_real_rate bound;

habit = 0.5;  sigma = 2;  kappa = 0.02;
psi_p = 1.7;  psi_y = 0.15;  rho_r = 0.8;
rho_premium = 0.85;  rho_cost = 0.5;
mean_growth = 0.4;  mean_inflation = 0.55;  mean_real_rate = 0.4;
bound = 0.03;

model;
  # beta = 0.995;
  # neutral = mean_inflation + mean_real_rate;

  [name='demand']
  (1 + habit)*y = y(+1) + habit*y(-1) - (1 - habit)/sigma*(robs - neutral - p(+1) + premium);

  [name='Phillips curve']
  p = beta*p(+1) + kappa*y + cost;

  [name='policy rule']
  notional = rho_r*notional(-1) + (1 - rho_r)*(neutral + psi_p*p + psi_y*y) + e_policy;

  [name='rate', relax='zlb']
  robs = notional;
  [name='rate', bind='zlb']
  robs = bound;

  premium = rho_premium*premium(-1) + e_premium;
  cost = rho_cost*cost(-1) + e_cost;

  dy = mean_growth + y - y(-1) + e_technology;
  pinfobs = mean_inflation + p;
end;

occbin_constraints;
  name 'zlb'; bind notional < bound;
end;

steady_state_model;
  y = 0;  p = 0;  premium = 0;  cost = 0;
  dy = mean_growth;
  pinfobs = mean_inflation;
  notional = mean_inflation + mean_real_rate;
  robs = notional;
end;

shocks;
  var e_premium; stderr 0.25;
  var e_cost; stderr 0.08;
  var e_technology; stderr 0.5;
  var e_policy; stderr 0.1;
  var dy; stderr 0.1;
  var pinfobs; stderr 0.1;
  var robs; stderr 0.05;
end;

// 2020Q2 and 2020Q3: the economy was shut and opened again, which no usual shock explains.
heteroskedastic_shocks;
  var e_technology; periods 245:246; scales 15;
end;

varobs dy pinfobs robs;

estimated_params;
  habit, beta_pdf, 0.5, 0.1;
  sigma, gamma_pdf, 2, 0.5;
  kappa, gamma_pdf, 0.03, 0.02;
  psi_p, gamma_pdf, 1.7, 0.25, 1;
  psi_y, gamma_pdf, 0.15, 0.05;
  rho_r, beta_pdf, 0.75, 0.1;
  rho_premium, beta_pdf, 0.7, 0.1;
  rho_cost, beta_pdf, 0.5, 0.15;
  mean_growth, normal_pdf, 0.4, 0.1;
  mean_inflation, gamma_pdf, 0.55, 0.1;
  mean_real_rate, gamma_pdf, 0.4, 0.1;
  stderr e_premium, inv_gamma_pdf, 0.3, 0.2;
  stderr e_cost, inv_gamma_pdf, 0.1, 0.1;
  stderr e_technology, inv_gamma_pdf, 0.5, 0.3;
  stderr e_policy, inv_gamma_pdf, 0.1, 0.1;
end;

// 1984Q1 to 2023Q2. The rate was at its bound from 2009 to 2015, and in 2020 and 2021.
estimation(datafile='us_to_2023.csv', first_obs=100, order=1);
