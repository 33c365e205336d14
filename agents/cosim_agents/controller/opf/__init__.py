"""Our control law: the OPF, its linear model of the feeder, and the feedback that corrects that model."""
