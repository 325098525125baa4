"""Models in JANI (Budde, Dehnert, Hahn, Hartmanns, Junges and Turrini, TACAS 2017), translated into our syntax tree."""
