// Macros, a linear model with no initial values, a unit root, and demeaned data.
@#define regions = ["north", "south"]
@#define lags = 2
@#ifndef spillover
  @#define spillover = 0.1
@#endif
@#define weight(i) = 0.5^i

var trend;
varexo e_trend;
parameters phi;
phi = 0.3;
@#for region in regions
  @#include "region.inc"
@#endfor

model(linear);
  trend = trend(-1) + e_trend;
  @#for (region, other) in regions*regions when region != other
    cycle_@{region} = phi*cycle_@{region}(+1) + e_@{region}
    @#for i in 1:lags
      + rho_@{region}*@{weight(i)}*cycle_@{region}(-@{i})
    @#endfor
    @#if spillover > 0 && length(regions) == 2
      + @{spillover}*cycle_@{other}(-1)
    @#elseif spillover < 0
      @#error "The spillover must not be negative."
    @#else
      + 0
    @#endif
    ;
    @{region} = trend + cycle_@{region};
  @#endfor
end;

@#ifdef lags
shocks;
  var e_trend = 0.25;
  corr e_north, e_south = 0.3;
end;
@#endif

varobs north south;

estimated_params;
  phi, uniform_pdf, , , 0, 0.45;
  rho_north, normal_pdf, 0.5, 0.2;
  stderr e_north, gamma_pdf, 1, 0.5;
  corr e_trend, e_south, beta_pdf, 0, 0.3, -1, 1;
end;

estimated_params_init;
  phi, 0.25;
  stderr e_north, 0.8;
  corr e_trend, e_south, 0.1;
end;

estimated_params_bounds;
  rho_north, 0, 0.7;
  stderr e_north, 0.2, 3;
end;

estimation(datafile='observed.m', lik_init=2, prefilter=1, presample=2, nobs=12, first_obs=13);
