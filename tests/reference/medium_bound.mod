// A medium-scale New Keynesian model in levels: habits, investment adjustment costs, variable
// capital utilisation, Calvo prices and wages with indexation, and seven shocks.
// Real variables are divided by a deterministic trend. Shocks are in percent.
// The observed series are those of Smets and Wouters (2007).
// This is medium.mod with a floor on the interest rate: the rule sets the notional rate rn.

var c lam inv q k u rk y h hd w mc pi r rn wstar pistar f1 f2 x1 x2 sp sw
    a b g mu ms zp zw
    dy dc dinve dw labobs pinfobs robs notional;
varexo e_a e_b e_g e_mu e_r e_p e_w;
parameters alpha habit frisch invadj util calvo_p calvo_w index_p index_w
           psi_pi psi_y psi_dy rho_r trend pi_bar time_pref hours_bar
           rho_a rho_b rho_g rho_mu rho_m rho_p rho_w g_on_a
           delta eps_p eps_w g_share chi rk_bar y_bar r_floor;

alpha = 0.2;    habit = 0.7;    frisch = 1.5;   invadj = 4;     util = 0.5;
calvo_p = 0.7;  calvo_w = 0.6;  index_p = 0.3;  index_w = 0.5;
psi_pi = 1.8;   psi_y = 0.05;   psi_dy = 0.2;   rho_r = 0.75;
trend = 0.4;    pi_bar = 0.7;   time_pref = 0.2;  hours_bar = 0;
rho_a = 0.95;   rho_b = 0.6;    rho_g = 0.95;   rho_mu = 0.7;   rho_m = 0.2;
rho_p = 0.9;    rho_w = 0.7;    g_on_a = 0.5;
delta = 0.025;  eps_p = 6;      eps_w = 6;      g_share = 0.18; r_floor = 0.05;

model;
  # gam = 1 + trend/100;
  # beta = 1/(1 + time_pref/100);
  # pibar = 1 + pi_bar/100;
  # rbar = pibar*gam/beta;
  # util_cost = rk_bar*(u - 1 + util/(1 - util)/2*(u - 1)^2);
  # inv_growth = inv/inv(-1);
  # growth_next = inv(+1)/inv;
  # sdf = beta*lam(+1)/lam/gam;
  # price_drift = pi(-1)^index_p*pibar^(1 - index_p)/pi;
  # price_drift_next = pi^index_p*pibar^(1 - index_p)/pi(+1);
  # wage_drift = pi(-1)^index_w*pibar^(1 - index_w)/pi*w(-1)/w;
  # wage_drift_next = pi^index_w*pibar^(1 - index_w)/pi(+1)*w/w(+1);

  [name = 'marginal utility']
  lam = 1/(c - habit*c(-1)/gam);
  [name = 'bonds']
  1 = sdf*exp(b)*r/pi(+1);
  [name = 'capital']
  q = sdf*(rk(+1)*u(+1) - rk_bar*(u(+1) - 1 + util/(1 - util)/2*(u(+1) - 1)^2) + (1 - delta)*q(+1));
  [name = 'investment']
  1 = q*exp(mu)*(1 - invadj/2*(inv_growth - 1)^2 - invadj*(inv_growth - 1)*inv_growth)
      + gam*sdf*q(+1)*exp(mu(+1))*invadj*(growth_next - 1)*growth_next^2;
  [name = 'accumulation']
  k = (1 - delta)*k(-1)/gam + exp(mu)*(1 - invadj/2*(inv_growth - 1)^2)*inv;
  [name = 'utilisation']
  rk = rk_bar*(1 + util/(1 - util)*(u - 1));

  [name = 'production']
  y*sp = exp(a)*(u*k(-1)/gam)^alpha*hd^(1 - alpha);
  [name = 'factor mix']
  rk*u*k(-1)/gam*(1 - alpha) = w*hd*alpha;
  [name = 'marginal cost']
  mc = (rk/alpha)^alpha*(w/(1 - alpha))^(1 - alpha)/exp(a);

  x1 = lam*mc*exp(zp)*y + beta*calvo_p*price_drift_next^(-eps_p)*x1(+1);
  x2 = lam*y + beta*calvo_p*price_drift_next^(1 - eps_p)*x2(+1);
  pistar = eps_p/(eps_p - 1)*x1/x2;
  1 = calvo_p*price_drift^(1 - eps_p) + (1 - calvo_p)*pistar^(1 - eps_p);
  sp = calvo_p*price_drift^(-eps_p)*sp(-1) + (1 - calvo_p)*pistar^(-eps_p);

  f1 = chi*exp(zw)*h^frisch*hd + beta*calvo_w*wage_drift_next^(-eps_w)*f1(+1);
  f2 = lam*w*hd + beta*calvo_w*wage_drift_next^(1 - eps_w)*f2(+1);
  wstar = eps_w/(eps_w - 1)*f1/f2;
  1 = calvo_w*wage_drift^(1 - eps_w) + (1 - calvo_w)*wstar^(1 - eps_w);
  sw = calvo_w*wage_drift^(-eps_w)*sw(-1) + (1 - calvo_w)*wstar^(-eps_w);
  h = sw*hd;

  [name = 'resources']
  y = c + inv + y_bar*(g_share + g) + util_cost*k(-1)/gam;
  [name = 'policy']
  rn/rbar = (rn(-1)/rbar)^rho_r*((pi/pibar)^psi_pi*(y/y_bar)^psi_y)^(1 - rho_r)*(y/y(-1))^psi_dy*exp(ms);
  notional = 100*log(rn);
  [name = 'rate', relax = 'floor']
  robs = notional;
  [name = 'rate', bind = 'floor']
  robs = r_floor;

  a = rho_a*a(-1) + e_a/100;
  b = rho_b*b(-1) + e_b/100;
  g = rho_g*g(-1) + e_g/100 + g_on_a*e_a/100;
  mu = rho_mu*mu(-1) + e_mu/100;
  ms = rho_m*ms(-1) + e_r/100;
  zp = rho_p*zp(-1) + e_p/100;
  zw = rho_w*zw(-1) + e_w/100;

  dy = trend + 100*log(y/y(-1));
  dc = trend + 100*log(c/c(-1));
  dinve = trend + 100*log(inv_growth);
  dw = trend + 100*log(w/w(-1));
  labobs = hours_bar + 100*log(hd);
  pinfobs = 100*log(pi);
  robs = 100*log(r);
end;

occbin_constraints;
  name 'floor'; bind notional < r_floor;
end;

steady_state_model;
  gam_ = 1 + trend/100;
  beta_ = 1/(1 + time_pref/100);
  pi = 1 + pi_bar/100;  r = pi*gam_/beta_;  rn = r;
  q = 1;  u = 1;  h = 1;  hd = 1;  sp = 1;  sw = 1;  wstar = 1;  pistar = 1;
  rk_bar = gam_/beta_ - 1 + delta;  rk = rk_bar;
  mc = (eps_p - 1)/eps_p;
  services = (alpha*mc/rk)^(1/(1 - alpha));
  y_bar = services^alpha;  y = y_bar;
  w = (1 - alpha)*mc*y;
  k = gam_*services;
  inv = k*(1 - (1 - delta)/gam_);
  c = y*(1 - g_share) - inv;
  lam = 1/(c*(1 - habit/gam_));
  chi = lam*w*(eps_w - 1)/eps_w;
  x2 = lam*y/(1 - beta_*calvo_p);  x1 = mc*x2;
  f2 = lam*w/(1 - beta_*calvo_w);  f1 = chi/(1 - beta_*calvo_w);
  a = 0;  b = 0;  g = 0;  mu = 0;  ms = 0;  zp = 0;  zw = 0;
  dy = trend;  dc = trend;  dinve = trend;  dw = trend;
  labobs = hours_bar;  pinfobs = 100*log(pi);  robs = 100*log(r);  notional = robs;
end;

shocks;
  var e_a; stderr 0.6;   var e_b; stderr 0.8;   var e_g; stderr 0.5;  var e_mu; stderr 4;
  var e_r; stderr 0.25;  var e_p; stderr 1.5;   var e_w; stderr 6;
  var dy; stderr 0.1;    var dc; stderr 0.1;    var dinve; stderr 0.2;  var dw; stderr 0.1;
  var labobs; stderr 0.2;  var pinfobs; stderr 0.05;  var robs; stderr 0.05;
end;

varobs dy dc dinve dw labobs pinfobs robs;

estimated_params;
  stderr e_a, inv_gamma_pdf, 0.5, 1;
  stderr e_b, inv_gamma_pdf, 0.5, 1;
  stderr e_g, inv_gamma_pdf, 0.5, 1;
  stderr e_mu, inv_gamma_pdf, 2, 2;
  stderr e_r, inv_gamma_pdf, 0.2, 1;
  stderr e_p, inv_gamma_pdf, 1, 2;
  stderr e_w, inv_gamma_pdf, 3, 3;
  rho_a, beta_pdf, 0.5, 0.2;
  rho_b, beta_pdf, 0.5, 0.2;
  rho_g, beta_pdf, 0.5, 0.2;
  rho_mu, beta_pdf, 0.5, 0.2;
  rho_m, beta_pdf, 0.5, 0.2;
  rho_p, beta_pdf, 0.5, 0.2;
  rho_w, beta_pdf, 0.5, 0.2;
  g_on_a, normal_pdf, 0.5, 0.25;
  alpha, beta_pdf, 0.3, 0.05;
  habit, beta_pdf, 0.7, 0.1;
  frisch, gamma_pdf, 2, 0.75;
  invadj, gamma_pdf, 4, 1.5;
  util, beta_pdf, 0.5, 0.15;
  calvo_p, beta_pdf, 0.5, 0.1;
  calvo_w, beta_pdf, 0.5, 0.1;
  index_p, beta_pdf, 0.5, 0.15;
  index_w, beta_pdf, 0.5, 0.15;
  psi_pi, normal_pdf, 1.7, 0.25;
  psi_y, normal_pdf, 0.12, 0.05;
  psi_dy, normal_pdf, 0.12, 0.05;
  rho_r, beta_pdf, 0.75, 0.1;
  trend, normal_pdf, 0.4, 0.1;
  pi_bar, gamma_pdf, 0.62, 0.1;
  time_pref, gamma_pdf, 0.25, 0.1;
  hours_bar, normal_pdf, 0, 2;
end;

// The sample is 1984Q1 to 2019Q4.
estimation(datafile = '../../mtsmc/examples/us_to_2023.csv', first_obs = 100, nobs = 144, order = 1);
