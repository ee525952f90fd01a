// A New Keynesian model with a floor on the interest rate. The notional rate may lie below it.
// Rates are quarterly, in percent.
var y p R Rn g z dy pinfobs robs notional;
varexo e_R e_g e_z;
parameters tau kappa psi1 psi2 r_bar pi_bar trend rho_R rho_g rho_z r_floor;

tau = 3; kappa = 0.05; psi1 = 1.8; psi2 = 0.3; r_bar = 0.1; pi_bar = 0.55; trend = 0.3;
rho_R = 0.85; rho_g = 0.95; rho_z = 0.9; r_floor = 0.05;

model;
  # beta = 1/(1 + r_bar/100);
  y = y(+1) - (R - p(+1) - z(+1))/tau + g - g(+1);
  p = beta*p(+1) + kappa*(y - g);
  Rn = rho_R*Rn(-1) + (1 - rho_R)*(psi1*p + psi2*(y - g)) + e_R;
  g = rho_g*g(-1) + e_g;
  z = rho_z*z(-1) + e_z;
  dy = trend + y - y(-1) + z;
  pinfobs = pi_bar + p;
  notional = pi_bar + r_bar + trend + Rn;
  robs = pi_bar + r_bar + trend + R;
  [name = 'rate', relax = 'floor']
  robs = notional;
  [name = 'rate', bind = 'floor']
  robs = r_floor;
end;

occbin_constraints;
  name 'floor'; bind notional < r_floor;
end;

steady_state_model;
  y = 0; p = 0; R = 0; Rn = 0; g = 0; z = 0;
  dy = trend; pinfobs = pi_bar; robs = pi_bar + r_bar + trend; notional = robs;
end;

shocks;
  var e_R; stderr 0.12;  var e_g; stderr 0.5;  var e_z; stderr 0.15;
  var dy; stderr 0.25;   var pinfobs; stderr 0.15;  var robs; stderr 0.05;
end;

varobs dy pinfobs robs;

estimated_params;
  tau, gamma_pdf, 2, 0.5;
  kappa, gamma_pdf, 0.1, 0.05;
  psi1, gamma_pdf, 1.8, 0.25;
  psi2, gamma_pdf, 0.3, 0.15;
  r_bar, gamma_pdf, 0.2, 0.1;
  pi_bar, gamma_pdf, 0.6, 0.1;
  trend, normal_pdf, 0.4, 0.1;
  rho_R, beta_pdf, 0.7, 0.1;
  rho_g, beta_pdf, 0.7, 0.15;
  rho_z, beta_pdf, 0.7, 0.15;
  stderr e_R, inv_gamma_pdf, 0.2, 0.2;
  stderr e_g, inv_gamma_pdf, 0.5, 0.5;
  stderr e_z, inv_gamma_pdf, 0.3, 0.3;
end;

// The data are us_1984q1_2019q4.csv, built from FRED-QD (McCracken and Ng; Federal Reserve Bank of
// St. Louis, modified ODC-BY 1.0).
estimation(datafile = 'us_1984q1_2019q4.csv', order = 1);
