"""The exact power flow: Newton-Raphson, and the compiled iteration on a frozen Jacobian that a run uses."""
