"""The `skfem-cdic` command: arguments, progress and printing. No numerics."""
