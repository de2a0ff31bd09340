"""What users call to measure: pairs, series and gauges, and the `Field` that results."""
