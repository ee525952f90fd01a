% The bundled US series, under the names that new_keynesian.mod has in Dynare.
series = dlmread('../data/us_macro.csv', ',', 1, 1);
gdp_growth = series(:, 1);
inflation = series(:, 2);
tbill = series(:, 3);
