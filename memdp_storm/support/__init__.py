"""What all other packages use: errors, limits, processes, files, ragged arrays, bit sets and text."""
