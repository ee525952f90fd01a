// Long leads and lags, of variables and of shocks; functions and precedence; initval alone.
var x price dividend news mixed odd;
varexo e u level;
parameters rho beta;
rho = 0.6;
beta = 0.95;

model;
  log(x) = rho*log(x(-1)) - 0.2*log(x(-3)) + e + 0.5*e(-2) + 0.1*(level - 2);
  dividend = level*x^2*exp(u(-1))/2;
  price = beta*price(+1)*sqrt(x(+2)/x) + dividend(+3)^2/x(+1) + 0.1*exp(u(+1) + e(+2));
  news = EXPECTATION(-1)(dividend(+1)) + 0.3*news(-2);
  mixed = -x^2 + 2^-x + 8/x/2 - x - -1 + normcdf(x, 0.5, 2) + normpdf(x) + erf(x/3) + 5
           + atan(x)*cos(x)/tan(x/2) + asin(x/3) + acos(x/4)*sin(x) + log10(x) + cbrt(x);
  odd = max(x, 0.5) + min(x^2, 3) + abs(1 - 2*x) + sign(x) + (x > 0.5)*x + (1 < 2 == 1);
end;

initval;
  level = 2;
  x = 1.1;
  dividend = x^2;
  price = dividend/(1 - beta);
  news = 1;
  mixed = 10;
  odd = 5;
end;

shocks;
  var e; stderr 0.02;
  var u; stderr 0.03;
  var level = 0.0001;
  corr e, u = -0.4;
end;

stoch_simul(order=2, irf=0);
