/*
 * A nonlinear New Keynesian model, to be estimated on the US series that ship with mtsmc.
 *
 * Households have external habits, firms pay a quadratic cost to change prices, and the central
 * bank follows a smoothed rule. Technology has a stochastic trend, by which consumption and output
 * are divided. The observed series are in percent a year, and every other variable is a log.
 */

// Dynare reserves the name of the first series, so there it needs another.
@#ifdef mtsmc
  @#define gdp = "growth"
  @#define data = "../data/us_macro.csv"
@#else
  @#define gdp = "gdp_growth"
  @#define data = "new_keynesian_data.m"
@#endif

var c         (long_name='consumption')
    y         (long_name='output')
    lambda    (long_name='marginal utility')
    p         (long_name='gross inflation')
    r         (long_name='gross nominal interest rate')
    g         (long_name='output over private spending, less its mean')
    z         (long_name='technology growth, less its mean')
    @{gdp} inflation tbill;

varexo e_r e_g e_z;

parameters tau habit kappa psi_p psi_y rho_r rho_g rho_z
           mean_growth mean_inflation time_preference epsilon private_share;

tau = 2;  habit = 0.4;  kappa = 0.1;
psi_p = 1.5;  psi_y = 0.3;
rho_r = 0.7;  rho_g = 0.9;  rho_z = 0.5;
mean_growth = 3;  mean_inflation = 3;  time_preference = 0.5;
epsilon = 6;  private_share = 0.8;

model;
  # beta = exp(-time_preference/400);
  # trend = mean_growth/400;
  # goal = mean_inflation/400;
  // The adjustment cost for which kappa is the slope of the Phillips curve in marginal cost.
  # phi = (epsilon - 1)/kappa;
  # gap = exp(p - goal) - 1;
  # next_gap = exp(p(+1) - goal) - 1;

  [name='marginal utility']
  lambda = -tau*log((exp(c) - habit*exp(c(-1) - z))/(1 - habit));

  [name='Euler equation']
  1 = beta*exp(lambda(+1) - lambda + r - p(+1) - trend - z(+1));

  [name='price setting']
  phi*gap*(1 + gap) = (epsilon - 1)*(exp(-lambda) - 1) + epsilon*phi/2*gap^2
      + beta*exp(lambda(+1) - lambda + y(+1) - y)*phi*next_gap*(1 + next_gap);

  [name='resources']
  exp(c - y) = private_share*exp(-g) - phi/2*gap^2;

  [name='policy rule']
  r = rho_r*r(-1) + e_r/100
      + (1 - rho_r)*(STEADY_STATE(r) + psi_p*(p - goal) + psi_y*(y - y(-1) + z));

  g = rho_g*g(-1) + e_g/100;
  z = rho_z*z(-1) + e_z/100;

  @{gdp} = mean_growth + 400*(y - y(-1) + z);
  inflation = 400*p;
  tbill = 400*r;
end;

steady_state_model;
  c = 0;  lambda = 0;  g = 0;  z = 0;
  y = -log(private_share);
  @{gdp} = mean_growth;
  inflation = mean_inflation;
  tbill = time_preference + mean_growth + mean_inflation;
  p = inflation/400;
  r = tbill/400;
end;

shocks;
  var e_r; stderr 0.25;
  var e_g; stderr 0.7;
  var e_z; stderr 0.4;
  // Measurement errors. Quarterly consumer prices are noisy, and a market interest rate is not.
  var @{gdp}; stderr 0.7;
  var inflation; stderr 1.0;
  var tbill; stderr 0.3;
end;

varobs @{gdp} inflation tbill;

// The data ask for a strong response to growth, psi_y. A prior that holds it near 0.4 splits the
// posterior into several modes, and so does one that lets habit come close to one.
estimated_params;
  tau, gamma_pdf, 2, 0.5;
  habit, beta_pdf, 0.4, 0.1;
  kappa, gamma_pdf, 0.15, 0.07;
  psi_p, gamma_pdf, 1.6, 0.25, 1;
  psi_y, gamma_pdf, 1, 0.5;
  rho_r, beta_pdf, 0.6, 0.15;
  rho_g, beta_pdf, 0.8, 0.1;
  rho_z, beta_pdf, 0.6, 0.15;
  mean_growth, normal_pdf, 2.5, 0.5;
  mean_inflation, gamma_pdf, 3, 0.75;
  time_preference, gamma_pdf, 0.5, 0.3;
  stderr e_r, inv_gamma_pdf, 0.2, 0.1;
  stderr e_g, inv_gamma_pdf, 0.6, 0.3;
  stderr e_z, inv_gamma_pdf, 0.3, 0.15;
end;

// 1984Q1 to 2007Q4: after the disinflation, and before the interest rate reached zero.
estimation(datafile='@{data}', first_obs=100, nobs=96, order=2,
           particle_filter_options=('pruning', true));
