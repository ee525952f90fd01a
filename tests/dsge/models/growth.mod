/* A growth model in levels, saved in Latin-1: déjà vu, naïve, ±5 %.
   Don't let this apostrophe; or the semicolon; end anything. */
var y $y$ (long_name='output; real'), c ${\tilde c}$ (long_name='consommation privée')
    k n z g gap;          // a comment in the second style
varexo e_z $\varepsilon$ e_g;   % and in MATLAB's
parameters alpha beta delta sigma chi rho_z rho_g hours g_share;
predetermined_variables k;

annual_rate = 4; quarters = 4;
capital_share = 1 - 2/3;
alpha = capital_share;
beta = (1 + annual_rate/100)^(-1/quarters);
delta = 2.5e-2; sigma = 2; rho_z = .9; hours = 1/3;
rho_g = 0.5;
set_param_value('rho_g', 0.8)
g_share = 0.2;
size_z = 0.01;
disp('Calibrated; don''t panic')

model;
  # utility = c^(-sigma);
  # next = c(+1)^-sigma;
  [name='Euler equation']
  utility = beta*next*(alpha*y(+1)/k(+1) + 1 - delta);
  [name='labour', source='own']
  chi*n - utility*(1 - alpha)*y/n;
  y = exp(z)*k^alpha*n^(1 - alpha);
  k(+1) = (1 - delta)*k + y - c - g_share*STEADY_STATE(y)*exp(g);
  z = rho_z*z(-1) + e_z;
  g = rho_g*g(-1) + e_g;
  gap = 100*(ln(y/n) - steady_state(log(y/n)));
end;

steady_state_model;
  ratio = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
  n = hours;
  k = ratio*n;
  y = k^alpha*n^(1 - alpha);
  c = (1 - g_share)*y - delta*k;
  chi = c^(-sigma)*(1 - alpha)*y/n^2;
end;

steady;
varobs y c gap;

shocks;
  var e_z; stderr size_z;
  var e_g = (chi/1000)^2;
  var e_z, e_g = 0.00005;
  var y; stderr 0.02;
  var c = 0.0004;
  var gap; stderr 0.5;
  corr y, gap = 0.2;
end;

stoch_simul(order=2, irf=0,
            nograph) y
            c;
for i = 1:2
  fprintf('%d\n', i);
end

estimated_params;
  alpha, beta_pdf, 0.33, 0.02;
  sigma, 1.8, gamma_pdf, 2, 0.5, 0.5;
  rho_z, 0.9, 0.5, 0.98, BETA_PDF, 0.7, 0.2, -1, 1;
  rho_g, , , , uniform_pdf, 0.6, 0.2;
  hours, normal_pdf, 1/3, 0.02, , , 0.3;
  delta, weibull_pdf, 0.025, 0.005;
  g_share, inv_gamma2_pdf, 0.2, 0.03;
  stderr e_z, inv_gamma_pdf, 0.01, inf;
  stderr y, inv_gamma1_pdf, 0.02, 0.01, 0.001;
  corr y, c, 0.1, normal_pdf, 0, 0.3;
end;

estimation(datafile=observed, first_obs=3, nobs=20, presample=4, mode_compute=0,
           optim=('MaxIter', 10), mh_replic=0) y;
