"""How the library runs: JAX's settings and compilation, the machine, and checks of options."""
