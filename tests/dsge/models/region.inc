var @{region} cycle_@{region};
varexo e_@{region};
parameters rho_@{region};
rho_@{region} = 0.4 + 0.1*@{(real) (region == regions[1])};
shocks; var e_@{region}; stderr 1; end;
