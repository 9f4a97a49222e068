"""Linear algebra in plain floating point: fits and estimates. No verdict rests on anything here."""
