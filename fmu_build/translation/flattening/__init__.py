"""From a syntax tree to scalar variables and equations in CasADi."""
