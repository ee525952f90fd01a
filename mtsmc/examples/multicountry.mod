/*
 * A growth model of several countries with complete markets and a cost of adjusting capital.
 *
 * With N countries it has 5N + 2 variables, 2N + 1 states and N + 1 shocks. The default, N = 12,
 * has 62 variables and 25 states. Choose another with -D N=4. Variables are logs, and output is
 * one in the steady state.
 */

@#ifndef N
  @#define N = 12
@#endif
@#define countries = 1:N

var lambda (long_name='marginal utility of wealth')
    w      (long_name='world productivity');
varexo e_w;
parameters alpha beta delta gamma phi rho rho_w;

@#for j in countries
  var c@{j} i@{j} k@{j} y@{j} a@{j};
  varexo e@{j};
@#endfor

alpha = 0.36;  beta = 0.99;  delta = 0.025;  gamma = 2;  phi = 2;  rho = 0.9;  rho_w = 0.95;

model;
  # capital = alpha/(1/beta - 1 + delta);

  @#for j in countries
    # growth@{j} = exp(k@{j} - k@{j}(-1)) - 1;
    # next@{j} = exp(k@{j}(+1) - k@{j}) - 1;

    // Risk aversion rises from the first country to the last.
    lambda = -gamma*@{0.5 + j/N}*(c@{j} - log(1 - delta*capital));
    y@{j} = w + a@{j} + alpha*(k@{j}(-1) - log(capital));
    exp(i@{j} - k@{j}(-1)) = delta + growth@{j} + phi/2*growth@{j}^2;
    1 + phi*growth@{j} = beta*exp(lambda(+1) - lambda)
        *(alpha*exp(y@{j}(+1) - k@{j}) + 1 - delta + phi*next@{j}*(1 + next@{j}/2));
    a@{j} = rho*a@{j}(-1) + e@{j};
  @#endfor

  w = rho_w*w(-1) + e_w;

  [name='world resources']
  0 =
  @#for j in countries
    + exp(y@{j}) - exp(c@{j}) - exp(i@{j})
  @#endfor
  ;
end;

steady_state_model;
  stock = alpha/(1/beta - 1 + delta);
  lambda = 0;  w = 0;
  @#for j in countries
    c@{j} = log(1 - delta*stock);
    i@{j} = log(delta*stock);
    k@{j} = log(stock);
    y@{j} = 0;
    a@{j} = 0;
  @#endfor
end;

shocks;
  var e_w; stderr 0.005;
  @#for j in countries
    var e@{j}; stderr 0.007;
    var y@{j}; stderr 0.003;
  @#endfor
end;

varobs
  @#for j in countries
    y@{j}
  @#endfor
;

estimated_params;
  alpha, beta_pdf, 0.36, 0.02;
  gamma, gamma_pdf, 2, 0.5;
  phi, gamma_pdf, 2, 0.5;
  rho, beta_pdf, 0.9, 0.03;
  rho_w, beta_pdf, 0.95, 0.02;
  stderr e_w, inv_gamma_pdf, 0.005, 0.002;
end;
