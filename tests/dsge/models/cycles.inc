// Two series that share a component, which is a random walk if `persistence` is one.
var north south common cycle;
varexo e_common e_cycle;
parameters rho loading drift;
rho = 0.5; loading = 0.8; drift = 0.05;

model(linear);
  common = @{persistence}*common(-1) + e_common;
  cycle = rho*cycle(-1) + e_cycle;
  north = common + cycle;
  south = common - loading*cycle;
end;

shocks;
  var e_common; stderr 0.7;
  var e_cycle; stderr 1.1;
end;

varobs north south;
