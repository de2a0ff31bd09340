"""The optional penalty that filters out wavelengths below a cut-off."""
