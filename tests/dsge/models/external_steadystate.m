function [ys, params, check] = external_steadystate(ys, exo, M_, options_)
  params = M_.params;
  k = params(1)/(1/params(2) - 1 + params(3));
  params(4) = k^(-params(1));
  ys = [1; 1 - params(3)*k; k];
  check = 0;
end
