"""What a state of the grid may not do. The plant's verdict, the controller, the OPF and `screen` all ask here."""
