// A growth model in levels, with a real and a nominal trend, and a long bond.
var gA inflation rate yield gap;
varexo e_a e_p;
parameters alpha beta delta rho mean_growth;
alpha = 0.3; beta = 0.97; delta = 0.1; rho = 0.6; mean_growth = 0.02;

trend_var(growth_factor=gA) A;
log_trend_var(log_growth_factor=inflation) level;
var(deflator=A^(1/(1 - alpha))) y c;
var(log, deflator=A^(1/(1 - alpha))) k;
var(deflator=A(-1)^(1/(1 - alpha))) habit;
var(log_deflator=level) price;
predetermined_variables k;

model;
  log(gA) = (1 - rho)*mean_growth + rho*log(gA(-1)) + e_a;
  inflation = 0.01 + 0.5*inflation(-1) + e_p;
  y = A*k^alpha;
  k(+1) = (1 - delta)*k + y - c;
  habit = 0.3*c(-1);
  1/(c - habit) = beta/(c(+1) - habit(+1))*(alpha*y(+1)/k(+1) + 1 - delta);
  price = 0.7*price(-2) + 0.3*level + log(c/y);
  1 = beta*exp(rate - price(+1) + price)*c/c(+1);
  exp(-6*yield) = beta^6*c/c(+6)*exp(price - price(+6));
  gap = y/y(-1) - STEADY_STATE(y/y(-1)) + EXPECTATION(-1)(c/y);
end;

steady_state_model;
  gA = exp(mean_growth);
  inflation = 0.02;
  g = gA^(1/(1 - alpha));
  k = g*(alpha/(g/beta - 1 + delta))^(1/(1 - alpha));
  y = (k/g)^alpha;
  c = y - k + (1 - delta)*k/g;
  habit = 0.3*c;
  price = (log(c/y) - 1.4*inflation)/0.3;
  rate = log(g/beta) + inflation;
  yield = rate;
  gap = c/y;
end;

shocks;
  var e_a; stderr 0.02;
  var e_p; stderr 0.03;
end;

stoch_simul(order=2);
