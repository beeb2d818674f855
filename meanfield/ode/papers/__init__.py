"""The models of Quadros, Silva and Freitas, built on the machinery of `meanfield.ode`."""
